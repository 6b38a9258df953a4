"""The files and habits of SPECFEM's measure_adj and its companion scripts."""
