"""Solvers with implicit derivatives, batching and memory limits."""
