"""Radial Earth models: PREM and MINEOS cards."""
