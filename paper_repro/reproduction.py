"""What every reproduction offers to the command line, its notebook and its test."""

import abc
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from matplotlib.figure import Figure

from .plotting import Picture, render
from .tables import Claim, Markdown, Setting, claims_table, settings_table


class Reproduction(abc.ABC):
    """A paper's figures and claims."""

    citation: str
    """The authors and the title."""
    figures: ClassVar[Mapping[int, Callable[[Any], Figure]]]
    """What draws each figure from `results`, by its number in the paper."""
    judges: ClassVar[Sequence[Callable[[Any], Claim]]]
    """What tests each claim against `results`."""

    def __init__(self, quick: bool = False) -> None:
        self.quick = quick
        self.results = self._experiments()
        self._pictures: dict[str, Picture] = {}

    @abc.abstractmethod
    def _experiments(self) -> Any:
        """The results, which compute nothing until they are read."""

    @abc.abstractmethod
    def settings(self) -> list[Setting]:
        """The parameters, with those that the paper leaves out or that we changed."""

    def drawings(self) -> dict[str, Callable[[], Figure]]:
        """What draws each figure."""
        return {str(number): partial(draw, self.results) for number, draw in self.figures.items()}

    def claims(self) -> list[Claim]:
        """Each claim of the paper, with our measurement and a verdict computed from it."""
        return [judge(self.results) for judge in self.judges]

    def figure(self, number: int | str) -> Picture:
        """One figure, which a notebook shows."""
        drawings = self.drawings()
        if str(number) not in drawings:
            raise ValueError(f"number must be one of {list(drawings)}, got {number!r}")
        if str(number) not in self._pictures:
            self._pictures[str(number)] = render(drawings[str(number)]())
        return self._pictures[str(number)]

    def settings_table(self) -> Markdown:
        """The paper's parameters beside ours."""
        return settings_table(self.settings())

    def claims_table(self) -> Markdown:
        """The paper's claims beside our results."""
        return claims_table(self.claims())

    def write(self, folder: Path) -> Iterator[Path]:
        """Write every figure and then the tables, and yield each file when it is done."""
        folder.mkdir(parents=True, exist_ok=True)
        for number in self.drawings():
            path = folder / f"figure_{number.zfill(2)}.png"
            path.write_bytes(self.figure(number).png)
            yield path
        size = "Quick size." if self.quick else "Full size."
        parts = [f"# {self.citation}", size, self.settings_table().text, self.claims_table().text]
        path = folder / "results.md"
        path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        yield path
