"""The classes that a stored file may hold.

A file names a class only by its key here, so it can make nothing else be imported or run. A key is
for good: the class may move or be renamed, and the key stays. To store another dataclass, module or
named tuple, add a line and run `python tests/files/stored_files.py`.
"""

from ..._chaos import families, indices, projection, smolyak, variables
from ..._chaos.fields.karhunen_loeve import KarhunenLoeve
from ..._fem import boundary, conditions, grid, multigrid, partition, q1, stencil, system
from ..._linalg import banded, conjugate_gradients, dissection, dissection_plan
from ..._linalg.lower_upper import LowerUpper
from ..._linalg.tridiagonal import Tridiagonal
from ..._methods import collocation, direct
from ..._methods.cluster import basis, clustering, coarse, distance, layout, online
from ..._methods.cluster.model import ClusterModel
from ..._methods.galerkin import blocks, preconditioners, solver, transport_model, transport_solver
from ..._methods.galerkin import method as galerkin
from ..._methods.galerkin.transport_weights import Weights
from ..._methods.multiscale import coarse_sources, local_basis, responses
from ..._methods.multiscale import model as multiscale
from ..._methods.multiscale.nodal import model as nodal
from ..._methods.multiscale.nodal.windows import Windows
from ..._methods.sampling import method as sampling
from ..._methods.sampling import passes, sequence
from ..._methods.sampling.ensemble import EveryRealization
from ..._methods.sampling.solution import SampledSolution
from ..._problem import advection, coefficients, diffusion, expansion, outcomes, quantities, sources
from ..._problem.coupled import couplings, operator, sweeps
from ..._problem.ensemble import Ensemble
from ..._problem.ensemble_solution import EnsembleSolution
from ..._problem.solution import SobolIndices
from .tabulated import Tabulated

KINDS: dict[str, type] = {
    # Variables and polynomials
    "beta": families.Beta,
    "binomial": families.Binomial,
    "empirical": families.Empirical,
    "gamma": families.Gamma,
    "hypergeometric": families.Hypergeometric,
    "index set": indices.IndexSet,
    "karhunen-loeve": KarhunenLoeve,
    "negative binomial": families.NegativeBinomial,
    "normal": variables.Normal,
    "poisson": families.Poisson,
    "sparse columns": smolyak.SparseColumns,
    "sparse projection": projection.SparseProjection,
    "tensor projection": projection.TensorProjection,
    "uniform": variables.Uniform,
    # Grids and their solvers
    "band": banded.Band,
    "banded inverse": banded.BandedInverse,
    "banded matrix": banded.BandedMatrix,
    "block inverse": banded.BlockInverse,
    "boundary": boundary.Boundary,
    "coarsening": multigrid.Coarsening,
    "dirichlet": conditions.Dirichlet,
    "discretization": system.Discretization,
    "dissection level": dissection_plan.Level,
    "dissection plan": dissection_plan.Plan,
    "factorization": dissection.Factorization,
    "form": q1.Form,
    "grid": grid.Grid,
    "lower-upper factorization": LowerUpper,
    "multigrid": multigrid.Multigrid,
    "multigrid level": multigrid.Level,
    "multiplied factorization": dissection.Multiplied,
    "natural face": boundary.NaturalFace,
    "partition": partition.Partition,
    "stencil": stencil.Stencil,
    "stencil inverse": stencil.StencilInverse,
    "system": system.System,
    "tridiagonal": Tridiagonal,
    # Problems
    "advection-diffusion": advection.AdvectionDiffusion,
    "affine": coefficients.Affine,
    "constant": coefficients.Constant,
    "diffusion": diffusion.Diffusion,
    "ensemble": Ensemble,
    "flux": quantities.Flux,
    "integral": quantities.Integral,
    "log-affine": coefficients.LogAffine,
    "point sources": sources.PointSources,
    "probe": quantities.Probe,
    "tabulated": Tabulated,
    "transport": advection.Transport,
    # Solutions
    "convergence": conjugate_gradients.Convergence,
    "ensemble solution": EnsembleSolution,
    "expansion": expansion.Expansion,
    "sampled solution": SampledSolution,
    "sobol indices": SobolIndices,
    "stochastic basis": expansion.StochasticBasis,
    # Direct solves, collocation and sampling
    "collocation": collocation.Collocation,
    "collocation model": collocation.CollocationModel,
    "direct model": direct.DirectModel,
    "every realization": EveryRealization,
    "outcome solver": outcomes.OutcomeSolver,
    "sample moments": passes.Moments,
    "sample points": sequence.Points,
    "sampler": passes.Sampler,
    "sampling model": sampling.SamplingModel,
    # Galerkin
    "double-block preconditioner": blocks.DoubleBlock,
    "factored coupling": sweeps.Factored,
    "galerkin": galerkin.Galerkin,
    "galerkin model": galerkin.GalerkinModel,
    "galerkin operator": operator.Operator,
    "galerkin solver": solver.Solver,
    "mean preconditioner": preconditioners.MeanBased,
    "no coupling": couplings.Uncoupled,
    "quadrature coupling": couplings.Quadrature,
    "reciprocal preconditioner": preconditioners.Reciprocal,
    "sweeps": sweeps.Sweeps,
    "tensor coupling": couplings.TensorForm,
    "transport model": transport_model.TransportModel,
    "transport operator": transport_solver.TransportOperator,
    "transport settings": transport_model.Settings,
    "transport solver": transport_solver.TransportSolver,
    "transport weights": Weights,
    # Clusters
    "cluster basis": basis.Basis,
    "cluster boxes": layout.Boxes,
    "cluster classifier": clustering.Classifier,
    "cluster coarse inverse": coarse.CoarseInverse,
    "cluster layout": layout.Layout,
    "cluster model": ClusterModel,
    "cluster online settings": online.Online,
    "cluster reduced problem": distance.ReducedProblem,
    # Multiscale
    "anchored response": responses.AnchoredResponse,
    "coarse sources": coarse_sources.CoarseSources,
    "coarse system": local_basis.CoarseSystem,
    "dense response": responses.DenseResponse,
    "flux snapshots": multiscale.FluxSnapshots,
    "multiscale basis": multiscale.Basis,
    "multiscale model": multiscale.MultiscaleModel,
    "nodal basis": nodal.NodalBasis,
    "nodal functions": nodal.Functions,
    "nodal model": nodal.NodalModel,
    "nodal windows": Windows,
    "patch changes": responses.PatchChanges,
    "patch response": responses.PatchResponse,
    "tiled response": responses.TiledResponse,
}
