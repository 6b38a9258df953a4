"""Finite-frequency SOLA surface-wave tomography.

The names in `__all__` are the public API, which docs/python.md describes; all else is private.
Each is imported when first used, so that the command line starts at once.
"""

import lazy_loader

# The names and their modules are listed once, in __init__.pyi, where editors find them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
