"""The reproduction as a whole."""

from ..reproduction import Reproduction
from ..tables import Setting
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
    figures, judges = FIGURES, CLAIMS

    def _experiments(self) -> Results:
        return Results(QUICK if self.quick else FULL)

    def settings(self) -> list[Setting]:
        return settings(self.results.refinements)
