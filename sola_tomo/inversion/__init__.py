"""SOLA on a grid: targets, eta, the noise model and resolution."""
