"""The cross-correlations of every pair of pulsars, on the host in float64.

With u = F' C^-1 r and G = F' C^-1 F under uncorrelated noise, and a template phi of unit amplitude,

    rho_ab = u_a' phi u_b / W_ab,    W_ab = tr(G_a phi G_b phi) = 1 / sigma_ab^2.

Each G is a Gram matrix, so W cannot be negative, however short the pulsar.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Pairs = Float[np.ndarray, " pairs"]  # in the order of `np.triu_indices(pulsars, 1)`
Patterns = Float[np.ndarray, "patterns pairs"]
NEGLIGIBLE = 1e-8  # the share of the null variance in the modes that are left out
DEGENERATE = 1e-10  # the least eigenvalue of the patterns' overlaps, below which they cannot be told apart


class Moments(NamedTuple):
    """Both are scaled by the square root of the template."""

    scores: np.ndarray  # (P, columns) u
    precisions: np.ndarray  # (P, columns, columns) G

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """rho W and W, in the order of `np.triu_indices(P, 1)`."""
        flat, upper = self.precisions.reshape(len(self.scores), -1), np.triu_indices(len(self.scores), 1)
        return (self.scores @ self.scores.T)[upper], np.maximum((flat @ flat.T)[upper], 0)

    def pairs_by_frequency(self) -> tuple[Float[np.ndarray, "frequencies pairs"], ...]:
        """The same two, of each frequency alone. With E the projection on its sine and cosine,

            rho_ab = u_a' E u_b / D_ab,    W_ab = D_ab^2 / tr(G_a E G_b E),    D_ab = tr(G_a E G_b).

        D counts what leaks in from the other frequencies, so rho is unbiased for a spectrum of the template's shape.
        """
        pulsars, bins = len(self.scores), self.scores.shape[1] // 2
        first, second = np.triu_indices(pulsars, 1)

        def overlaps(array: np.ndarray) -> np.ndarray:
            rows = array.reshape(pulsars, bins, -1).swapaxes(0, 1)
            return (rows @ rows.mT)[:, first, second]

        blocks = np.einsum("pkikj->pkij", self.precisions.reshape(pulsars, bins, 2, bins, 2))
        responses, variances = overlaps(self.precisions), overlaps(blocks)
        gains = np.divide(responses, variances, out=np.zeros_like(variances), where=variances > 0)
        return overlaps(self.scores) * gains, responses * gains

    def null_eigenvalues(self, coefficients: Pairs) -> Float[np.ndarray, " modes"]:
        """The lambda for which sum_ab coefficients_ab u_a' u_b is sum_j lambda_j n_j^2, without correlations.

        Each u is then L n, where L L' = G and n is standard normal. So the form has the blocks L_a' L_b. About half of
        its rows are next to nothing, as a short pulsar has few modes, and leaving those out saves most of the time.
        """
        pulsars, columns = self.scores.shape
        halves = as_matrix(coefficients / 2, pulsars)
        variances, directions = np.linalg.eigh(self.precisions)
        roots = (directions * np.sqrt(np.maximum(variances, 0))[:, None]).mT
        squares = np.sum(roots @ np.tensordot(halves**2, self.precisions, 1) * roots, axis=2).ravel()  # of each row
        order = np.argsort(squares)
        kept = order[np.cumsum(squares[order]) > NEGLIGIBLE * squares.sum()]
        rows, owners = roots.reshape(-1, columns)[kept], kept // columns
        return np.linalg.eigvalsh(rows @ rows.T * halves[np.ix_(owners, owners)])

    def shifted(self, random: np.random.Generator) -> "Moments":
        """With a random phase in each pulsar and frequency, which keeps their power and loses their correlations."""
        pulsars, columns = self.scores.shape
        turns = np.exp(2j * np.pi * random.uniform(size=(pulsars, 1, columns // 2)))

        def turn(rows: np.ndarray) -> np.ndarray:
            return (np.ascontiguousarray(rows).view(complex) * turns).view(float)

        return Moments(turn(self.scores[:, None])[:, 0], turn(turn(self.precisions).mT))


def as_matrix(pairs: Pairs, pulsars: int) -> Float[np.ndarray, "pulsars pulsars"]:
    """Symmetric, with zeros on its diagonal."""
    matrix = np.zeros((pulsars, pulsars))
    matrix[np.triu_indices(pulsars, 1)] = pairs
    return matrix + matrix.T


def are_distinct(patterns: Patterns, weights: Pairs) -> bool:
    """Whether pairs of these weights say something of each pattern that no mixture of the others could mimic."""
    information = patterns * weights @ patterns.T
    sizes = np.sqrt(np.diag(information))
    return bool(sizes.min() > 0 and np.linalg.eigvalsh(information / np.outer(sizes, sizes))[0] > DEGENERATE)


def estimators(patterns: Patterns, weights: Pairs) -> tuple[Patterns, Float[np.ndarray, " patterns"]]:
    """The least-squares fit of all the patterns to rho: what multiplies rho W to give each one's S/N, and its sigma."""
    covariance = np.linalg.inv(patterns * weights @ patterns.T)
    sigmas = np.sqrt(np.diag(covariance))
    return covariance / sigmas[:, None] @ patterns, sigmas


def fit_patterns(patterns: Patterns, products: Pairs, weights: Pairs) -> Float[np.ndarray, "2 patterns"]:
    """Each pattern's amplitude in that fit, and its standard deviation without correlations."""
    coefficients, sigmas = estimators(patterns, weights)
    return np.array([coefficients @ products * sigmas, sigmas])
