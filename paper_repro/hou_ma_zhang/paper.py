"""The reproduction as a whole."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from ..reproduction import Reproduction
from ..tables import Claim, Setting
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

    def __init__(self, quick: bool = False) -> None:
        super().__init__(quick)
        self.results = Results(QUICK if quick else FULL)

    def drawings(self) -> dict[str, Callable[[], Figure]]:
        return {str(number): partial(draw, self.results) for number, draw in FIGURES.items()}

    def settings(self) -> list[Setting]:
        return settings(self.results.sizes)

    def claims(self) -> list[Claim]:
        return [judge(self.results) for judge in CLAIMS]
