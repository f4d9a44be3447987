"""The cross-correlations of every pair of pulsars, on the host in float64.

With u = F' C^-1 r and G = F' C^-1 F under uncorrelated noise, and a template phi of unit amplitude,

    rho_ab = u_a' phi u_b / W_ab,    W_ab = tr(G_a phi G_b phi) = 1 / sigma_ab^2.

Each G is a Gram matrix, so W cannot be negative, however short the pulsar.
"""

from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """Both are scaled by the square root of the template."""

    scores: np.ndarray  # (P, columns) u
    precisions: np.ndarray  # (P, columns, columns) G

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """rho W and W, in the order of `np.triu_indices(P, 1)`."""
        flat, upper = self.precisions.reshape(len(self.scores), -1), np.triu_indices(len(self.scores), 1)
        return (self.scores @ self.scores.T)[upper], np.maximum((flat @ flat.T)[upper], 0)

    def shifted(self, random: np.random.Generator) -> "Moments":
        """With a random phase in each pulsar and frequency, which keeps their power and loses their correlations."""
        pulsars, columns = self.scores.shape
        turns = np.exp(2j * np.pi * random.uniform(size=(pulsars, 1, columns // 2)))

        def turn(rows: np.ndarray) -> np.ndarray:
            return (np.ascontiguousarray(rows).view(complex) * turns).view(float)

        return Moments(turn(self.scores[:, None])[:, 0], turn(turn(self.precisions).mT))


def fit_pattern(pattern: np.ndarray, products: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The least-squares amplitude of each pair's `pattern` in rho, and its standard deviation without correlations."""
    information = float(pattern**2 @ weights)
    return float(pattern @ products) / information, information**-0.5
