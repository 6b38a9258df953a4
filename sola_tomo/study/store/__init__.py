"""What a study keeps on disk: snapshots of solutions, kernels, rows and stage records."""
