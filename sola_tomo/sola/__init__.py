"""The SOLA solver. It knows matrices, not seismology."""
