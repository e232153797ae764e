"""How far a multiscale model is from the fine grid: for one source, and for a whole family."""
