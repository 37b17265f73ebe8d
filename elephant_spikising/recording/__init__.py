"""The boundary: Neo objects in, checked arrays and findings out."""

from .prepare import Recording, prepare_recording

__all__ = ["Recording", "prepare_recording"]
