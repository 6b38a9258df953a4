"""Regional tomography with bent rays on the topographic surface; drives codes/SPM."""
