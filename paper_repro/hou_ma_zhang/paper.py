"""The reproduction as a whole."""

from ..reproduction import Reproduction
from ..tables import Setting
from .claims import CLAIMS
from .figures import FIGURES
from .results import Results
from .settings import settings
from .sizes import FULL, QUICK


class Paper(Reproduction):
    """Figures 1 to 14."""

    citation = (
        "Hou, Ma and Zhang, A model reduction method for multiscale elliptic PDEs with random "
        "coefficients using an optimization approach"
    )
    figures, judges = FIGURES, CLAIMS

    def _experiments(self) -> Results:
        return Results(QUICK if self.quick else FULL)

    def settings(self) -> list[Setting]:
        return settings(self.results.sizes)
