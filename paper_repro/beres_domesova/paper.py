"""The reproduction as a whole."""

from ..reproduction import Reproduction
from ..tables import Setting
from .claims import CLAIMS
from .figures import FIGURES
from .results import Results
from .settings import settings
from .sizes import FULL, QUICK


class Paper(Reproduction):
    """Figures 2 to 15. Figure 1 is a sketch of the domain."""

    citation = (
        "Béreš and Domesová, The stochastic Galerkin method for Darcy flow problem with "
        "log-normal random field coefficients"
    )
    figures, judges = FIGURES, CLAIMS

    def _experiments(self) -> Results:
        return Results(QUICK if self.quick else FULL)

    def settings(self) -> list[Setting]:
        return settings(self.results.sizes)
