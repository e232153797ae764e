"""Every experiment, run when it is first needed. No model is kept, as some take gigabytes."""

from functools import cached_property
from typing import Any

import numpy as np

import jaxmsuq as mq

from . import convergence, moments, problems, queries, shapes
from .convergence import Curves
from .moments import Errors, Rule
from .queries import Study, answers, paper_model
from .sizes import LOCAL_TOL, Sizes


class Results:
    """What the figures draw and the claims judge."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes, self.sources = sizes, problems.sources(sizes.cells, sizes.sources)

    @cached_property
    def near_and_far(self) -> shapes.NearAndFar:
        return shapes.near_and_far(self.sizes)

    @cached_property
    def decay(self) -> shapes.Decay:
        return shapes.decay(self.sizes)

    @cached_property
    def oscillatory(self) -> Study:
        rule = moments.gauss(3, self.sizes.gauss_points[0])
        return self._study(problems.oscillatory(self.sizes.cells), rule, self.sizes.three_order)

    @cached_property
    def blocks(self) -> Study:
        rule = moments.gauss(3, self.sizes.gauss_points[1])
        return self._study(problems.blocks(self.sizes.cells), rule, self.sizes.three_order)

    @cached_property
    def four_inclusions(self) -> Study:
        problem, sizes = problems.four_inclusions(self.sizes.cells), self.sizes
        rule = moments.sobol(12, sizes.samples)
        return self._study(
            problem, rule, sizes.twelve_order, LOCAL_TOL, truncation=problems.truncation
        )

    @cached_property
    def sparse_grid(self) -> Errors:
        """Those of the paper's reference."""
        method = mq.Collocation(level=7, rule="patterson")
        model = mq.prepare(problems.oscillatory(self.sizes.cells), method)
        return moments.of_model(model, self.sources[:1]).errors(self.oscillatory.exact)

    @cached_property
    def oscillatory_by_size(self) -> tuple[Curves, Curves]:
        cells = self.sizes.cells
        one, three = problems.oscillatory_in_one(cells), problems.oscillatory(cells)
        return self._by_size(one, three, self.oscillatory)

    @cached_property
    def blocks_by_size(self) -> tuple[Curves, Curves]:
        cells = self.sizes.cells
        return self._by_size(problems.blocks(cells, (0,)), problems.blocks(cells), self.blocks)

    @cached_property
    def patches_by_size(self) -> Errors:
        """The basis (20)-(22) for (66), with an entry for each of `patch_coarse`."""
        problem, sizes = problems.oscillatory_in_one(self.sizes.cells), self.sizes
        exact, errors = convergence.exact_in_one(problem, self.sources[0]), []
        for coarse in sizes.patch_coarse:
            model = paper_model(problem, coarse, sizes.one_order, radius=sizes.radius)
            errors.append(moments.of_model(model, self.sources[:1]).errors(exact))
        return Errors(*np.hstack(errors))

    @cached_property
    def oscillatory_by_order(self) -> Curves:
        return self._by_order(problems.oscillatory_in_one(self.sizes.cells))

    @cached_property
    def blocks_by_order(self) -> Curves:
        return self._by_order(problems.blocks(self.sizes.cells, (2,)))

    def _study(
        self, problem: mq.Diffusion, rule: Rule, order: int, tol: float = 1e-3, **options: Any
    ) -> Study:
        exact, coarse = moments.on_rule(problem, self.sources, rule), self.sizes.coarse
        paper = answers(paper_model(problem, coarse, order, **options), coarse, self.sources, exact)
        default = queries.quietly(problem, mq.Multiscale(coarse, tol=tol))
        return Study(exact.first(), paper, answers(default, coarse, self.sources, exact))

    def _by_size(
        self, one: mq.Diffusion, three: mq.Diffusion, study: Study
    ) -> tuple[Curves, Curves]:
        sizes, source = self.sizes, self.sources[0]
        exact = convergence.exact_in_one(one, source)
        return (
            convergence.by_coarse_size(one, source, exact, sizes.one_order, sizes.one_coarse),
            convergence.by_coarse_size(
                three, source, study.exact, sizes.three_order, sizes.three_coarse
            ),
        )

    def _by_order(self, problem: mq.Diffusion) -> Curves:
        sizes = self.sizes
        return convergence.by_order(problem, self.sources[0], sizes.order_coarse, sizes.orders)
