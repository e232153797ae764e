"""The paper's parameters beside ours."""

from collections.abc import Sequence

from ..tables import Setting
from .importance import LINE_POINTS
from .sizes import LENGTH, LOOSE_TOLERANCE, SIGMA, TOLERANCE, Sizes


def settings(sizes: Sizes) -> list[Setting]:
    """Everything that the paper leaves out, and everything that we do differently."""
    return [*_field_settings(sizes), *_flow_settings(sizes), *_importance_settings(sizes)]


def _field_settings(sizes: Sizes) -> list[Setting]:
    return [
        Setting("Scale and correlation length", None, f"sigma = {SIGMA:g}, lambda = {LENGTH:g}"),
        Setting("Figs. 3, 4: trigonometric basis", "20²", f"{sizes.spectrum_basis}²"),
        Setting(
            "Figs. 3 to 6: quadrature",
            "100 Gauss points on each of four axes",
            "one integral over the lag, with the covariance's kink at its corner",
        ),
        Setting("Figs. 5, 6: functions per axis", None, _listed(sizes.compared_bases)),
        Setting(
            "Figs. 5, 6: reference",
            "500² piecewise constants",
            f"{sizes.reference_basis}² Legendre polynomials, as the eigenproblem is dense",
        ),
    ]


def _flow_settings(sizes: Sizes) -> list[Setting]:
    return [
        Setting("Elements", None, "bilinear, with the permeability constant on each cell"),
        Setting("Dirichlet sides", None, "pressure 1 at x = 0, and 0 at x = 1"),
        Setting("Figs. 8 to 15: cells", "50²", f"{sizes.cells}²"),
        Setting(
            "Solver",
            "Flexible GMRES, preconditioned by (56)",
            f"`Galerkin`'s default conjugate gradients, to a residual of {TOLERANCE:.0e}",
        ),
        Setting(
            "Fig. 8: variables, degree",
            "5, 10",
            f"{sizes.few_variables}, {sizes.total_degrees[-1]}",
        ),
        Setting("Figs. 9 to 11: variables", None, str(sizes.few_variables)),
        Setting("Figs. 9 to 11: total degrees", None, _listed(sizes.total_degrees)),
        Setting("Figs. 10, 11: tensor degrees", None, _listed(sizes.tensor_degrees)),
        Setting(
            "Outcomes for the mean error",
            "1,000,000 random",
            f"{sizes.samples:,} scrambled Sobol points; {LINE_POINTS} quantiles for (66)",
        ),
    ]


def _importance_settings(sizes: Sizes) -> list[Setting]:
    return [
        Setting("Figs. 12 to 14: variables", "15", str(sizes.many_variables)),
        Setting("Fig. 12: degrees", "2, 3, 4", _listed(sizes.indicator_degrees)),
        Setting("Fig. 13: lowered degrees", "3, 2, 1", _listed(sizes.lowered_degrees)),
        Setting("Fig. 13: residual", None, f"{LOOSE_TOLERANCE:.0e}"),
        Setting("Fig. 15: variables", None, f"{sizes.few_variables} and {sizes.many_variables}"),
    ]


def _listed(values: Sequence[int]) -> str:
    return ", ".join(map(str, values))
