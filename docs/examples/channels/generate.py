"""Writes the made-up realizations in this folder: winding channels in an elliptic reservoir."""

import itertools
from pathlib import Path

import numpy as np


def write(name: str, keyword: str, values: np.ndarray) -> None:
    """An Eclipse include file, with x fastest and repeat counts."""
    runs = itertools.groupby(values.ravel(order="F"))
    items = [f"{len(list(run))}*{value}" for value, run in runs]
    lines = [" ".join(items[first : first + 12]) for first in range(0, len(items), 12)]
    Path(__file__).with_name(name).write_text("\n".join([keyword, *lines, "/\n"]))


x, y, z = np.indices((24, 16, 3))
write("ACTNUM.INC", "ACTNUM", ((x - 11.5) ** 2 / 170 + (y - 7.5) ** 2 / 75 < 1).astype(int))
random = np.random.default_rng(0)
for number in range(1, 13):
    permeability = np.full(x.shape, 20)
    for middle, phase in random.uniform((2, 0), (13, 6), (2, 2)):
        permeability[abs(y - middle - 2.5 * np.sin(x / 4 + phase + z / 2)) < 1.3] = 800
    write(f"PERM_{number}.INC", "PERMX", permeability)
