"""The covariance of white noise, N = diag(variances) + one ECORR block per epoch, and its inverse square root.

With D the diagonal, D^(-1/2) N D^(-1/2) = I + V V', where V has orthogonal columns, the *modes*, of squared lengths
lam. An epoch that overlaps no other is one mode. Any function of N is then a function of each lam.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptadensity._base.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

EPOCH_SECONDS = 1.0

# The formula, "t2" or "tn", by which EQUADs are read whatever their keys say: one for all pulsars, or one by name.
Equad = str | Mapping[str, str] | None


class WhiteCovariance(NamedTuple):
    """N_ij = variances_i delta_ij + (the `jitter` of each epoch that the rows i and j share).

    The rows are the TOAs, and then any DM measurements of `wideband`. Epochs that overlap lie in different layers.
    """

    variances: Float[np.ndarray, " rows"]  # s^2
    epochs: Int[np.ndarray, "layers rows"]  # each row's index into `jitter`, or -1 for none; there is a layer at least
    jitter: Float[np.ndarray, " epochs"]  # ECORR variances, s^2
    dm_jumps: Float[np.ndarray, " measurements"]  # s

    @property
    def diagonal(self) -> Float[np.ndarray, " rows"]:
        """N_ii."""
        return self.variances + np.append(self.jitter, 0)[self.epochs].sum(axis=0)


class JitterModes(NamedTuple):
    vectors: "csr_array"  # V, (rows, epochs)
    squares: Float[np.ndarray, " epochs"]  # lam

    @property
    def shrinkage(self) -> Float[np.ndarray, " epochs"]:
        """(1 - (1 + lam)^(-1/2)) / lam, so that (I + V V')^(-1/2) = I - V diag(shrinkage) V'."""
        root = np.sqrt(1 + self.squares)
        return 1 / (root * (1 + root))


def check_equad(equad: Equad) -> None:
    """Refuse all but the names of the two EQUAD formulas, a table of them, and None."""
    for formula in equad.values() if isinstance(equad, Mapping) else [] if equad is None else [equad]:
        if formula not in ("t2", "tn"):
            raise InputError(f"equad must be 't2' or 'tn', or one of those for each pulsar by name, not {formula!r}")


def formula_of(equad: Equad, pulsar: str) -> str | None:
    """The one that is chosen for this pulsar. With None its keys decide."""
    return equad.get(pulsar, equad.get("default")) if isinstance(equad, Mapping) else equad


def whiten(noise: WhiteCovariance, columns: Float[np.ndarray, "rows columns"]) -> None:
    """Multiply the `columns` in place by W = (I + V V')^(-1/2) D^(-1/2), so that W'W = N^-1."""
    columns *= noise.variances[:, None] ** -0.5
    if len(noise.jitter) == 0:
        return
    modes = modes_of(noise)
    vectors, shrink = modes.vectors, modes.shrinkage
    width = max(32, 2**18 // len(columns))
    for start in range(0, columns.shape[1], width):  # a few columns at a time bounds the temporaries
        block = columns[:, start : start + width]
        block -= vectors @ (shrink[:, None] * (vectors.T @ block))


def whitened(noise: WhiteCovariance, columns: np.ndarray) -> Float[np.ndarray, "rows columns"]:
    """W times a matrix, or a vector as its one column. One that ends with the TOAs is zero in the other rows."""
    matrix = np.asarray(columns, float)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    white = np.zeros((len(noise.variances), matrix.shape[1]), order="F")
    white[: len(matrix)] = matrix
    whiten(noise, white)
    return white


def unwhitened(noise: WhiteCovariance, white: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows columns"]:
    """W^-1 times the columns."""
    vectors, squares = modes_of(noise)
    growth = 1 / (1 + np.sqrt(1 + squares))
    return (white + vectors @ (growth[:, None] * (vectors.T @ white))) * np.sqrt(noise.variances)[:, None]


def log_determinant(noise: WhiteCovariance) -> float:
    """ln det N."""
    return float(np.log(noise.variances).sum() + np.log1p(modes_of(noise).squares).sum())


def draw_noise(random: np.random.Generator, noise: WhiteCovariance) -> Float[np.ndarray, " rows"]:
    """One draw of the white noise, with the covariance N, in seconds."""
    shared = np.append(np.sqrt(noise.jitter) * random.normal(size=len(noise.jitter)), 0)
    return np.sqrt(noise.variances) * random.normal(size=len(noise.variances)) + shared[noise.epochs].sum(axis=0)


def modes_of(noise: WhiteCovariance) -> JitterModes:
    """Epochs that overlap are turned into modes by the eigenvectors of their small matrix of inner products."""
    from scipy import sparse

    layers, rows = np.nonzero(noise.epochs >= 0)
    epochs, count = noise.epochs[layers, rows], len(noise.jitter)
    values = np.sqrt(noise.jitter[epochs] / noise.variances[rows])
    vectors = sparse.csr_array((values, (rows, epochs)), shape=(len(noise.variances), count))
    squares = np.bincount(epochs, values**2, count).astype(float)
    if len(noise.epochs) == 1 or not count:
        return JitterModes(vectors, squares)
    products, sessions = (vectors.T @ vectors).tocsr(), sessions_of_epochs(noise)
    order, sizes = np.argsort(sessions, kind="stable"), np.bincount(sessions)
    entries = []
    for size in np.unique(sizes).tolist():
        members = order[sizes[sessions[order]] == size].reshape(-1, size)
        first, second = (each.ravel() for each in np.broadcast_arrays(members[:, :, None], members[:, None]))
        squares[members], turns = np.linalg.eigh(products[first, second].reshape(-1, size, size))
        entries.append((turns.ravel(), first, second))
    turns, first, second = map(np.concatenate, zip(*entries, strict=True))
    return JitterModes(
        vectors @ sparse.csr_array((turns, (first, second)), shape=(count, count)), np.maximum(squares, 0)
    )


def sessions_of_epochs(noise: WhiteCovariance) -> Int[np.ndarray, " epochs"]:
    """A *session* is a set of epochs that overlaps join. Each epoch's, from 0."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    layers, rows = np.nonzero(noise.epochs >= 0)
    links = np.ones(len(rows)), (noise.epochs[layers, rows], noise.epochs.max(axis=0)[rows])
    return connected_components(sparse.csr_array(links, shape=(len(noise.jitter),) * 2), directed=False)[1]
