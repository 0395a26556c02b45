"""Run MEG brain-computer-interface experiments.

The names in `__all__` are the offered API, and keep working in later releases. All else is private.
"""

import lazy_loader

__version__ = "0.3.0"
# `__init__.pyi` lists them. Each is imported on first use, since MNE would slow every start.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
