"""The reproduction as a whole."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from ..reproduction import Reproduction
from ..tables import Claim, Setting
from .claims import CLAIMS
from .figures import FIGURES
from .parameters import FULL, QUICK, settings
from .results import Results


class Paper(Reproduction):
    """The ten figures of section 4. The quick size only shortens the refinement of Figure 8."""

    citation = (
        "Jagalur-Mohan, Sahni, Doostan and Oberai, Variational multiscale analysis: the fine-scale "
        "Green's function for stochastic partial differential equations"
    )

    def __init__(self, quick: bool = False) -> None:
        super().__init__(quick)
        self.results = Results(QUICK if quick else FULL)

    def drawings(self) -> dict[str, Callable[[], Figure]]:
        return {str(number): partial(draw, self.results) for number, draw in FIGURES.items()}

    def settings(self) -> list[Setting]:
        return settings(self.results.refinements)

    def claims(self) -> list[Claim]:
        return [judge(self.results) for judge in CLAIMS]
