"""The errors in the paper's tables, in percent: e1 and e2 over all realizations, then over ten."""

from typing import NamedTuple

MODES = (1, 3, 5)


class OfflineTable(NamedTuple):
    """The errors for each number of `MODES`."""

    case: int
    clusters: int
    errors: tuple[tuple[float, ...], ...]
    own_basis: dict[int, float]
    """By modes, e1 over ten realizations where each has a basis of its own."""


OFFLINE = {
    1: OfflineTable(
        1,
        1,
        ((24.38, 24.19, 21.76, 21.59), (14.57, 14.22, 10.89, 10.57), (12.28, 11.86, 8.73, 8.39)),
        {},
    ),
    2: OfflineTable(
        1,
        3,
        ((23.96, 23.76, 21.76, 21.59), (12.50, 12.06, 9.52, 9.15), (10.25, 9.75, 7.37, 7.01)),
        {},
    ),
    3: OfflineTable(
        1,
        5,
        ((23.90, 23.70, 21.76, 21.59), (12.26, 11.86, 9.59, 9.24), (8.82, 8.35, 6.31, 6.10)),
        {3: 5.64, 5: 3.92},
    ),
    5: OfflineTable(
        2,
        6,
        ((17.33, 17.26, 16.91, 16.80), (11.24, 11.14, 10.64, 10.54), (8.70, 8.59, 8.20, 8.10)),
        {},
    ),
    6: OfflineTable(
        2,
        10,
        ((17.26, 17.21, 16.96, 16.86), (10.11, 10.02, 9.29, 9.23), (8.01, 7.92, 7.83, 7.80)),
        {5: 7.18},
    ),
}

ONLINE = {
    1: ((11.53, 11.31), (3.08, 2.55), (2.52, 1.96), (1.32, 0.89)),
    5: ((8.40, 8.20), (2.55, 1.94), (2.11, 1.48), (0.93, 0.48)),
}
"""Table 4. By clusters, e1 and e2 over ten realizations after 0 to 3 rounds."""
