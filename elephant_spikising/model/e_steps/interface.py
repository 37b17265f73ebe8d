"""What the rest of the package may ask of an E-step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ...core.findings import Finding
from ...core.threads import SERIAL, Threads
from ..binning import Bins
from ..state import Model
from .activity import Activity


@dataclass(frozen=True)
class EStep(ABC):
    """A way to infer the states, with what it needs and what it warns of.

    Attributes
    ----------
    field_variance
        Whether it allows for the variance of each local field, which the paper leaves out.
    name
        Its value of the option `e_step`.
    streams
        Whether it takes the recording a block at a time. Only then is its memory bounded, and can
        a fit start on part of the recording, or cheaply start again.
    persists
        Whether it can follow states that outlast a bin.
    remedy
        What to try first if a fit does not converge, where the E-step is the likely cause.
    """

    field_variance: bool = False

    name: ClassVar[str]
    streams: ClassVar[bool] = True
    persists: ClassVar[bool] = True
    remedy: ClassVar[str] = ""

    @abstractmethod
    def infer(self, bins: Bins, model: Model, threads: Threads = SERIAL) -> Activity:
        """The states under a model."""

    def findings(self, activity: Activity) -> list[Finding]:
        """What makes a fit that ended in these states doubtful."""
        return []
