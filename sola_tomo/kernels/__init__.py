"""Finite-frequency kernels and the operator G; drives codes/FFSWK."""
