"""The cluster-based generalized multiscale method of Chung, Efendiev, Leung and Zhang.

Offline, `distance` and `kmeans` cluster the realizations on each neighbourhood of `layout`, and
`basis` builds a few functions for each cluster. Online, `by_realization` or `by_ensemble` couples
them. Fine-grid arrays are flat here, with the nodes or cells along their last axis.
"""
