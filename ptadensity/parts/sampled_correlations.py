"""Correlations with sampled parameters x: Gamma = sum_b x_b curve_b(angle) between pulsars, and 1 on the diagonal.

Their prior is uniform over the x in [-1, 1] that keep Gamma positive definite. Names and default nodes are those of
enterprise_extensions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ptadensity.checks import increasing, whole_number
from ptadensity.errors import InputError
from ptadensity.parts.correlations import with_diagonal

MAX_PARAMETERS = 24  # beyond this, the prior's volume is not measured well


@dataclass(frozen=True, eq=False)
class SampledPattern:
    """`curves` takes angles in degrees to the curves' values, along a new first axis."""

    parameter: str
    curves: Callable[[np.ndarray], np.ndarray]

    def terms(self, positions: np.ndarray) -> np.ndarray:
        """(n, P, P) the derivatives of Gamma."""
        cosines = np.clip(positions @ positions.T, -1, 1)
        return with_diagonal(self.curves(np.degrees(np.arccos((cosines + cosines.T) / 2))), 0.0)


def binned_orf(edges: Sequence[float] = (0, 30, 50, 80, 100, 120, 150, 180)) -> SampledPattern:
    """A correlation `orf_bin_<k>` in each bin of angle. The `edges` are in degrees, from 0 to 180."""
    inner = _check_angles(edges, "edges")[1:-1]
    return SampledPattern("orf_bin", lambda a: np.equal.outer(np.arange(len(inner) + 1), np.digitize(a, inner)) * 1.0)


def spline_orf(knots: Sequence[float] = (0, 25, 49.3, 82.5, 121.8, 150, 180)) -> SampledPattern:
    """A cubic spline in cos(angle) through correlations `orf_spline_<k>` at the `knots`, in degrees from 0 to 180."""
    from scipy.interpolate import CubicSpline

    nodes = -np.cos(np.radians(_check_angles(knots, "knots")))
    spline = CubicSpline(nodes, np.eye(len(nodes)))
    return SampledPattern("orf_spline", lambda angles: np.moveaxis(spline(-np.cos(np.radians(angles))), -1, 0))


def legendre_orf(degree: int = 5) -> SampledPattern:
    """Legendre polynomials of cos(angle) up to `degree`, with coefficients `orf_legendre_<l>`."""
    weights = np.eye(whole_number(degree, "degree", 0, MAX_PARAMETERS - 1) + 1)
    return SampledPattern("orf_legendre", lambda a: np.polynomial.legendre.legval(np.cos(np.radians(a)), weights))


def _check_angles(angles: Sequence[float], name: str) -> np.ndarray:
    checked = increasing(angles, name)
    if checked[0] != 0 or checked[-1] != 180 or len(checked) > MAX_PARAMETERS:
        raise InputError(f"{name} must be at most {MAX_PARAMETERS} angles in degrees, from 0 to 180")
    return checked
