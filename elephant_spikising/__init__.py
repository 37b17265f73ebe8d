"""Directed connectivity and cell types from spike trains, for Neo and Elephant.

The names in ``__all__`` are the public interface, with the ``plotting`` and ``benchmarks``
modules. Each is imported on first use, so that importing the package costs next to nothing.
"""

import importlib

import lazy_loader

_attribute, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # These two need extras, so they stay out of `__all__` and of `import *`.
    if name in ("plotting", "benchmarks"):
        return importlib.import_module(f"{__name__}.{name}")
    return _attribute(name)
