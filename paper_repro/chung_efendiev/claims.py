"""The paper's claims, each with a verdict computed from the results."""

from collections.abc import Iterable

import numpy as np

from ..tables import Claim
from .published import MODES, OFFLINE, ONLINE
from .results import Results

_CLUSTERS = {1: (1, 3, 5), 2: (1, 6, 10)}


def _percent(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values) + " %"


def _errors(results: Results, case: int, interior: bool = False) -> np.ndarray:
    """e1 by clusters and modes."""
    counts = _CLUSTERS[case]
    return np.array([[results.offline(case, k, m, interior)[0] for m in MODES] for k in counts])


def more_modes(results: Results) -> Claim:
    errors = [_errors(results, case) for case in _CLUSTERS]
    measured = "; ".join(f"case {k + 1}: {_percent(e[-1])}" for k, e in enumerate(errors))
    holds = bool((np.diff(errors, axis=2) < 0).all())
    return Claim(
        "more modes", "Tables 1-3, 5, 6", "Errors fall with 1, 3, 5 modes", measured, holds
    )


def more_clusters(results: Results) -> Claim:
    errors = np.array([_errors(results, case)[:, 1:] for case in _CLUSTERS])
    measured = "; ".join(
        f"case {case}, 5 modes, {counts} clusters: {_percent(errors[case - 1, :, -1])}"
        for case, counts in _CLUSTERS.items()
    )
    claim, holds = "With 3 or 5 modes, errors fall with more clusters", np.diff(errors, axis=1) < 0
    return Claim("more clusters", "Tables 1-3, 5, 6", claim, measured, bool(holds.all()))


def _as_accurate(results: Results, name: str, number: int) -> Claim:
    case, clusters, errors, _ = OFFLINE[number]
    theirs = np.array(errors)[1:, 0]
    ours = np.array([results.offline(case, clusters, modes, True)[0] for modes in MODES[1:]])
    claim = f"Case {case}, {clusters} clusters: e1 is {_percent(theirs)} with 3 and 5 modes"
    measured = f"{_percent(ours)} with interior coarse nodes only (holds within a tenth)"
    return Claim(name, f"Table {number}", claim, measured, bool((ours <= 1.1 * theirs).all()))


def case_1_errors(results: Results) -> Claim:
    return _as_accurate(results, "case 1 errors", 3)


def case_2_errors(results: Results) -> Claim:
    return _as_accurate(results, "case 2 errors", 6)


def enough_clusters(results: Results) -> Claim:
    shared, own = results.offline(2, 10, 5, True)[2], results.own_basis(2, 5, True)
    claim = "Case 2: 10 clusters are almost as good as a basis for each realization"
    measured = f"{_percent([shared, own])} with interior coarse nodes only (holds within a fifth)"
    return Claim("enough clusters", "Table 6", claim, measured, bool(shared <= 1.2 * own))


def three_rounds(results: Results) -> Claim:
    theirs = [errors[3][0] for errors in ONLINE.values()]
    ours = [results.online(1, clusters)[3].e1 for clusters in ONLINE]
    claim = f"Three rounds reach {_percent(theirs)} with 1 and 5 clusters"
    return Claim(
        "three rounds", "Table 4", claim, _percent(ours), bool(np.less_equal(ours, theirs).all())
    )


def exponential_decay(results: Results) -> Claim:
    last = results.sizes.rounds[-1]
    errors = np.array([[r.e1 for r in results.online(1, k).values()] for k in ONLINE])
    holds = (np.diff(errors) < 0).all() and (errors[:, -1] < 0.01).all()
    measured = f"{_percent(errors[:, -1])} after {last} rounds (holds below 0.01 %)"
    return Claim("decay", "Fig. 4", "The error falls exponentially", measured, bool(holds))


CLAIMS = (
    more_modes,
    more_clusters,
    case_1_errors,
    case_2_errors,
    enough_clusters,
    three_rounds,
    exponential_decay,
)
