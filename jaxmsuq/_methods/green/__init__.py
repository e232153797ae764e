"""The exact stochastic Green's function of advection-diffusion in 1D, and its fine-scale part.

Jagalur-Mohan, Sahni, Doostan and Oberai, *Variational multiscale analysis: the fine-scale Green's
function for stochastic partial differential equations*. Equation numbers are that paper's.
"""
