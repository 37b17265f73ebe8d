"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011), with backtracking."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...core.spikes import Array

_MEMORY = 6
_BACKTRACK = 0.4


class Anderson:
    """Chooses the next point from the last few points and where the iteration sent them.

    A bursting network runs close to self-sustained activity. A small change of its couplings
    then changes the next E-step a great deal, and plain EM overshoots or cycles.
    """

    def __init__(self) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._step = np.zeros(0)
        self.length = 1.0

    def advance(self, point: Array, image: Array, scale: Array) -> Array:
        """The next point. `scale` makes the coordinates comparable."""
        move = image - point
        self._history.append((point, move))
        self._step, self.length = move, min(1.0, 2 * self.length)
        if len(self._history) > 1:
            points, moves = np.diff(self._history, axis=0).swapaxes(0, 1)
            columns = (moves * scale).reshape(len(moves), -1)
            gram = columns @ columns.T
            gram += np.diag(1e-3 * np.diag(gram) + 1e-30)
            weights = np.linalg.solve(gram, columns @ (move * scale).ravel())
            step = move - np.tensordot(weights, points + moves, 1)
            # A step against the iteration's own direction would head for an unstable fixed point.
            if np.sum(step * move * scale**2) > 0:
                # What the iteration sets to exactly zero stays exactly zero.
                self._step = np.where(image == 0, move, step)
            else:
                self._history = deque([(point, move)], maxlen=_MEMORY)
        return point + self.length * self._step

    def backtrack(self) -> Array:
        """After a point that made things worse: a shorter step from the one before."""
        self.length *= _BACKTRACK
        return self._history[-1][0] + self.length * self._step
