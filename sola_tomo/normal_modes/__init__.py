"""Modes, dispersion, depth kernels and synthetics; drives codes/MINEOS."""
