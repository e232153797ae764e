"""The reproduction as a whole."""

from collections.abc import Iterator
from pathlib import Path

from jaxmsuq._methods.cluster import distance

from ..reproduction import Reproduction
from ..tables import Markdown, Setting
from .claims import CLAIMS
from .error_tables import error_table
from .fields import CONTRASTS, SHIFT
from .figures import FIGURES
from .results import FULL, QUICK, Results

_TABLES = range(1, 7)


class Paper(Reproduction):
    """Tables 1 to 6 and Figures 3 to 5. Figures 1 and 2 are sketches."""

    citation = (
        "Chung, Efendiev, Leung and Zhang, Cluster-based generalized multiscale finite element "
        "method for elliptic PDEs with random coefficients"
    )
    figures, judges = FIGURES, CLAIMS

    def _experiments(self) -> Results:
        return Results(QUICK if self.quick else FULL)

    def table(self, number: int) -> Markdown:
        """One of the paper's tables, with our errors beside its own."""
        if number not in _TABLES:
            raise ValueError(f"number must be one of {list(_TABLES)}, got {number!r}")
        return error_table(self.results, number)

    def settings(self) -> list[Setting]:
        sizes, (low, high) = self.results.sizes, CONTRASTS
        features = (
            f"3 channels and 16 inclusions of {low:g} to {high:g} in a background of 1, each moved "
            f"by up to {SHIFT} along each axis"
        )
        clustering = (
            f"{distance.SUBSET} realizations, up to {distance.MOST_SNAPSHOTS} boundary data, "
            f"{distance.KL_MODES} KL modes, a third of an element of oversampling, no source"
        )
        return [
            Setting("Fine and coarse grid", None, f"{sizes.cells}² and {sizes.coarse}²"),
            Setting("Source", None, "1"),
            Setting("Realizations", None, str(sizes.realizations)),
            Setting("Case 1", None, features),
            Setting("Case 2", "Equation (19)", "Equation (19)"),
            Setting("Clustering", None, clustering),
            Setting("Partition of unity", None, "Bilinear hats"),
            Setting("Global coupling", None, "One coarse solve for each realization"),
            Setting("Coarse nodes", "Interior", "Interior, and also all, as the library has them"),
        ]

    def write(self, folder: Path) -> Iterator[Path]:
        """Also write the tables of errors."""
        yield from super().write(folder)
        legend = (
            "Errors in percent: the paper's / ours with interior coarse nodes / ours with all. "
            "Table 4 has the first and the last."
        )
        path = folder / "tables.md"
        parts = [legend, *(self.table(number).text for number in _TABLES)]
        path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        yield path
