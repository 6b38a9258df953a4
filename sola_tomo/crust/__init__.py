"""Crustal columns, their phase velocities, and path corrections."""
