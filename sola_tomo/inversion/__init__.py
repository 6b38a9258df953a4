"""The inversion: fields, targets, the noise model, the averages and their tests."""
