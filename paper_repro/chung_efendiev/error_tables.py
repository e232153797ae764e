"""Tables 1 to 6, each beside the paper's."""

from collections.abc import Iterable

from ..tables import Markdown, table
from .published import MODES, OFFLINE, ONLINE
from .results import Results

_MEASURES = ("e1, all", "e2, all", "e1, ten", "e2, ten")


def error_table(results: Results, number: int) -> Markdown:
    """The table with this number in the paper."""
    return _online_table(results) if number == 4 else _offline_table(results, number)


def _offline_table(results: Results, number: int) -> Markdown:
    """Each entry is the paper's error, ours with the paper's coarse nodes, and ours with all."""
    case, clusters, errors, own_basis = OFFLINE[number]
    rows = []
    for modes, published in zip(MODES, errors, strict=True):
        ours = [results.offline(case, clusters, modes, interior) for interior in (True, False)]
        rows.append([str(modes), *map(_entry, zip(published, *ours, strict=True))])
    for modes, error in own_basis.items():
        own = [results.own_basis(case, modes, interior) for interior in (True, False)]
        rows.append([f"{modes}, own basis", "", "", _entry([error, *own]), ""])
    return table([f"Table {number}: modes", *_MEASURES], rows)


def _online_table(results: Results) -> Markdown:
    """Each entry is the paper's error and ours."""
    rows = []
    for clusters, errors in ONLINE.items():
        for count, published in enumerate(errors):
            pairs = zip(published, results.online(1, clusters)[count][1:], strict=True)
            rows.append([str(clusters), str(count), *map(_entry, pairs)])
    return table(["Table 4: clusters", "Rounds", *_MEASURES[2:]], rows)


def _entry(errors: Iterable[float]) -> str:
    return " / ".join(f"{error:.2f}" if error >= 0.1 else f"{error:.2g}" for error in errors)
