"""The multiscale stochastic basis of Hou, Ma and Zhang. `docs/multiscale.md` has the mathematics.

`coarse_sources` reduces a source to a few coordinates. For one outcome of the variables, a
*snapshot* maps those coordinates to the solution: `global_basis` or `local_basis` builds it. The
outcomes and the functions of the variables that combine their snapshots come from `interpolation`,
or from a fixed rule. `compression` shrinks the result into one of the `responses` of a `model`.

With many local variables, `local_randomness` takes its outcomes from a `sparse_rule` instead.
`nodal` is the basis exactly as the paper defines it, and `accuracy` measures the error of either.
"""
