"""The covariance between Fourier coefficients of a stationary process that is seen through a window.

FFTInt sums a continuous spectrum S over frequencies f_j that are finer than the bins, to get the covariance on a
regular grid of times, and phi is the two-dimensional Fourier transform of that. Both steps are linear in S, so they
are done once, for each f_j:

    phi = B diag(S(f_j) df_j) B',    where B holds the Fourier coefficients of the sine and cosine at f_j.
"""

import numpy as np

from ptadensity.parts.bases.fourier import waves

DEFAULT_CUTOFF = 0.1  # cycles per span
LOW_PANELS = 4  # in each decade below the first bin
FINE_BINS, COARSE_NODES = 3, 2  # the others have this many nodes each
GRID_POINTS = 16  # per cycle of the highest frequency


def quadrature(count: int, cutoff: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The f_j and df_j, in cycles per span, from `cutoff` to the top of bin `count`; for None, the bins themselves.

    The lowest bins, where a red spectrum bends most, take Gauss-Legendre nodes in ln f, on panels that end where
    an interpolated free spectrum has kinks. The others take even nodes. The nodes of fewer bins are the first of these.
    """
    if cutoff is None:
        return np.arange(1.0, count + 1), np.ones(count)
    fine = min(count, FINE_BINS)
    below = np.geomspace(cutoff, 1, int(np.ceil(LOW_PANELS * np.log10(1 / cutoff))) + 1)
    edges = np.log([*below, *np.arange(1.5, fine + 1, 0.5)])
    points, weights = np.polynomial.legendre.leggauss(2)
    low = np.exp(edges[:-1, None] + np.outer(np.diff(edges), (points + 1) / 2))
    high = fine + 0.5 + (np.arange((count - fine) * COARSE_NODES) + 0.5) / COARSE_NODES
    widths = low * np.outer(np.diff(edges), weights / 2)
    return np.append(low, high), np.append(widths, np.full(len(high), 1 / COARSE_NODES))


def leakage(count: int, cutoff: float, start: float, *, detrend: bool = True) -> np.ndarray:
    """B, (2 count, 2 nodes), for the window from `start` to `start + 1`, in spans.

    A plain transform takes the window as periodic, and spends its bins on the step between the two ends. With
    `detrend`, each wave first loses the quadratic that best closes the step; the timing model absorbs that.
    """
    grid = (np.arange(GRID_POINTS * count) + 0.5) / (GRID_POINTS * count)
    design = np.column_stack([waves(np.arange(1, count + 1), start + grid), np.vander(grid - 0.5, 3 if detrend else 1)])
    return np.linalg.lstsq(design, waves(quadrature(count, cutoff)[0], start + grid))[0][: 2 * count]
