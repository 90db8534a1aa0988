"""Bayesian service demands and capacity predictions for closed queueing networks.

The public interface is the names in ``__all__``, and those of ``pmqn.tensor`` and ``pmqn.plot``.
Every other module is internal. Names load on first use, so that PyMC is imported only by code that
needs it. ``__init__.pyi`` lists them, for this loader and for type checkers.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
