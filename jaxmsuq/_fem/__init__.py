"""The grid, Q1 finite elements and coarse partitions."""
