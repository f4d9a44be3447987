"""The extended, windowed Fourier basis that carries a smooth signal.

The signal is sampled at even nodes on a window that is longer than the data. A taper takes it to zero in the margins,
which makes it periodic, and its discrete Fourier series then gives it at any TOA. Both steps are linear, so they are
folded into the matrices that are computed once.
"""

import math
from typing import NamedTuple

import numpy as np

MARGIN = 0.25  # of the data's span, on each side
# The taper's slope is a Kaiser window. It widens a line by SHARPNESS / (pi margin), and leaks 1e-6 beyond that.
SHARPNESS = 14.0


class Window(NamedTuple):
    first: float  # the first TOA, s
    span: float  # of the TOAs, s
    band: float  # the highest frequency to hold, Hz

    @property
    def end(self) -> float:
        return self.first + (1 + MARGIN) * self.span

    @property
    def period(self) -> float:
        return (1 + 2 * MARGIN) * self.span

    @property
    def nodes(self) -> np.ndarray:
        """An odd number of times, s."""
        count = 2 * math.ceil(self.period * (self.band + SHARPNESS / (math.pi * MARGIN * self.span))) + 1
        return self.end - self.period + self.period * (np.arange(count) + 0.5) / count

    def interpolation(self, times: np.ndarray) -> np.ndarray:
        """(times, nodes) the matrix from a signal at the nodes to the same at `times`, which lie within the span."""
        nodes = self.nodes
        at, of = (np.pi * (x - nodes[0]) / self.period for x in (times, nodes))
        # This is Dirichlet's kernel, sin(K x) / (K sin x), without a sine for each entry.
        below = len(nodes) * (np.outer(np.sin(at), np.cos(of)) - np.outer(np.cos(at), np.sin(of)))
        above = np.outer(np.sin(len(nodes) * at), (-1.0) ** np.arange(len(nodes)))
        return np.divide(above, below, out=np.ones_like(below), where=np.abs(below) > 1e-4) * self._taper(nodes)

    def _taper(self, times: np.ndarray) -> np.ndarray:
        depth = (self.period / 2 - np.abs(times - self.first - self.span / 2)) / (MARGIN * self.span)
        points, weights = np.polynomial.legendre.leggauss(40)
        ends = np.append(np.clip(depth, 0, 1), 1)
        x = np.outer(ends, (points + 1) / 2)
        areas = ends * (np.i0(2 * SHARPNESS * np.sqrt(x * (1 - x))) @ weights)
        return areas[:-1] / areas[-1]
