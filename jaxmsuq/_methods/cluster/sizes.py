"""The float64 values that the method holds, from shapes alone."""

import math
from dataclasses import dataclass

from ..._fem.stencil import inverse_floats
from .coarse import coarse_floats
from .distance import FEATURES, TERMS


@dataclass(frozen=True)
class Sizes:
    """For `cells` along each axis, and `counts` neighbourhoods."""

    cells: tuple[int, ...]
    counts: tuple[int, ...]
    clusters: int
    modes: int
    enrichments: int
    joint: bool

    def _box(self, elements: float) -> tuple[int, ...]:
        """The nodes of a box that is so many elements wide."""
        pairs = zip(self.cells, self.counts, strict=True)
        return tuple(1 + min(n, math.ceil(elements * n / max(k - 1, 1))) for n, k in pairs)

    @property
    def _pieces(self) -> int:
        """One function for every neighbourhood, cut into elements."""
        return math.prod(self._box(1)) * math.prod(max(2 * k - 2, 1) for k in self.counts)

    @property
    def _coarse(self) -> int:
        unknowns = (self.modes + self.enrichments) * (self.clusters if self.joint else 1)
        return coarse_floats(self.counts, unknowns)

    @property
    def realization(self) -> int:
        """What solving one realization works on."""
        local = math.prod(self.counts) * inverse_floats(self._box(2)) if self.enrichments else 0
        fine = 2 * 3 ** len(self.cells) * math.prod(self.cells)
        return 3 * (self.modes + self.enrichments) * self._pieces + 4 * self._coarse + local + fine

    def total(self, realizations: int) -> int:
        """A model of so many realizations and its solution, with the most that is held besides."""
        oversampled = self._box(8 / 3)
        classifier = TERMS // 2 * math.prod(self.counts) * math.prod(oversampled)
        bases = 3 * self.clusters * (self.modes + 1) * self._pieces
        each = 4 * math.prod(self.cells) + FEATURES * math.prod(self.counts)
        if self.joint:
            each += 2 * self.enrichments * self._pieces + 3 * math.prod(self.cells)
        elif not self.enrichments:
            each += self._coarse
        work = max(self.realization, 3 * inverse_floats(oversampled))
        return bases + classifier * (self.clusters > 1) + realizations * each + work
