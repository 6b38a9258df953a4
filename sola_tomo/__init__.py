"""Finite-frequency SOLA surface-wave tomography.

The names in `__all__` are the public API, which docs/python.md describes; all else is private.
Each is imported when first used, so that the command line starts at once.
"""

import os

import lazy_loader

# HDF5 fails on file systems without locks, and reads this once, when it is loaded. Our files need
# no lock, since each is written under another name and then renamed.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# The names and their modules are listed once, in __init__.pyi, where editors find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
