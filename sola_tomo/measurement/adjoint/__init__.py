"""Misfits between seismograms in time windows, and their adjoint sources.

`correlation` and `spectra` measure. `classic` turns the measurements into measure_adj's adjoint
sources and `gradients` into exact ones; `traces` is the call for users.
"""
