"""Directed connectivity and cell types from spike trains, for Neo and Elephant.

The names in ``__all__`` are the public interface, with the ``plotting`` and ``benchmarks``
modules. Each is imported on first use, so that importing the package costs next to nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
