"""The two tables of a reproduction: its settings and its claims."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Setting(NamedTuple):
    """A parameter of the experiments. `paper` is `None` if the paper does not state it."""

    name: str
    paper: str | None
    ours: str


class Claim(NamedTuple):
    """A statement of the paper, in our words, and what we measure."""

    name: str
    """A few words by which a test finds it."""
    where: str
    """The figure, table or section of the paper."""
    paper: str
    measured: str
    holds: bool


@dataclass(frozen=True)
class Markdown:
    """Text that a notebook shows formatted."""

    text: str

    def __repr__(self) -> str:
        return self.text

    def _repr_markdown_(self) -> str:
        return self.text


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markdown:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    escaped = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return Markdown("\n".join(f"| {' | '.join(line)} |" for line in escaped))


def settings_table(settings: Iterable[Setting]) -> Markdown:
    """Marks the values that are our own choice, and those that differ from the paper's."""
    return table(["Setting", "Paper", "Here"], map(_setting_row, settings))


def claims_table(claims: Iterable[Claim]) -> Markdown:
    """One row for each claim, with its verdict."""
    rows = [
        [claim.where, claim.paper, claim.measured, "Yes" if claim.holds else "**No**"]
        for claim in claims
    ]
    return table(["Where", "The paper's claim", "Measured here", "Reproduced"], rows)


def _setting_row(setting: Setting) -> list[str]:
    name, paper, ours = setting
    if paper is None:
        return [name, "Not stated", f"{ours} (our choice)"]
    return [name, paper, "The same" if ours == paper else f"**Differs:** {ours}"]
