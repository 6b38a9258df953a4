"""Grids, and the lengths of paths in their cells."""
