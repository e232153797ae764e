"""Every experiment, run when it is first needed."""

import functools
from functools import cached_property

import numpy as np

import jaxmsuq as mq

from . import convergence, importance, random_field, system
from .convergence import Curve
from .flow import Flow, Reference, as_surrogate
from .sizes import TIGHT_TOLERANCE, Sizes


class Results:
    """What the figures draw and the claims judge."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        self._flow = functools.cache(functools.partial(Flow, samples=sizes.samples))

    @cached_property
    def parity_blocks(self) -> random_field.ParityBlocks:
        return random_field.parity_blocks()

    @cached_property
    def spectrum(self) -> random_field.Spectrum:
        return random_field.spectrum(self.sizes)

    @cached_property
    def spectrum_of_unit_length(self) -> random_field.Spectrum:
        return random_field.spectrum(self.sizes, length=1.0)

    @cached_property
    def basis_errors(self) -> random_field.BasisErrors:
        return random_field.basis_errors(self.sizes)

    @cached_property
    def small_system(self) -> system.Orderings:
        return system.small_system()

    @property
    def few(self) -> Flow:
        """The problem of Figures 8 to 11."""
        return self._flow(self.sizes.cells, self.sizes.few_variables)

    @property
    def many(self) -> Flow:
        """The problem of Figures 12 to 14."""
        return self._flow(self.sizes.cells, self.sizes.many_variables)

    @property
    def pressure(self) -> mq.Solution:
        return self.few.solution(self.few.total_degree(self.sizes.total_degrees[-1]))

    @property
    def halves(self) -> list[float]:
        """The H¹ error of `pressure` on each half of the outcomes, to show the sampling error."""
        parts = zip(*(np.split(array, 2) for array in self.few.reference), strict=True)
        return [Reference(*part).errors(as_surrogate(self.pressure)).h1 for part in parts]

    @property
    def tightly_solved(self) -> Curve:
        return convergence.total_degree(self.few, self.sizes.tight_degrees, TIGHT_TOLERANCE)

    @property
    def total_degree(self) -> Curve:
        return convergence.total_degree(self.few, self.sizes.total_degrees)

    @property
    def tensor(self) -> Curve:
        return convergence.tensor(self.few, self.sizes.tensor_degrees)

    @property
    def weighted(self) -> Curve:
        return convergence.weighted(self.few, self.sizes.weighted_degrees)

    @property
    def total_degree_of_many(self) -> Curve:
        return convergence.total_degree(self.many, self.sizes.indicator_degrees)

    @property
    def weighted_of_many(self) -> Curve:
        return convergence.weighted(self.many, self.sizes.indicator_degrees)

    @cached_property
    def indicators(self) -> importance.Indicators:
        return importance.indicators(self.many, self.sizes.indicator_degrees)

    @cached_property
    def sensitivity(self) -> importance.Sensitivity:
        degree = self.sizes.indicator_degrees[-1]
        return importance.sensitivity(self.many, degree, self.sizes.lowered_degrees)

    @property
    def estimate(self) -> np.ndarray:
        return importance.estimate(self.many.terms)
