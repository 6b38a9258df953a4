"""Grids and target kernels."""
