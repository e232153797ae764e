"""Monte Carlo and scrambled Sobol sampling on the fine grid."""
