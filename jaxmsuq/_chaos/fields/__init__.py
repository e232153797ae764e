"""Covariance functions and the Karhunen-Loève expansion of random fields."""
