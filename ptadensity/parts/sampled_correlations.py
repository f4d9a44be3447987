"""Correlations with sampled parameters x: Gamma = sum_b x_b curve_b(angle) between pulsars, and 1 on the diagonal.

Their prior is uniform over the x in [-1, 1] that keep Gamma positive definite. Names and default nodes are those of
enterprise_extensions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import increasing, whole_number
from ptadensity._base.errors import InputError
from ptadensity.parts.correlations import with_diagonal
from ptadensity.parts.recipes import Recipe

MAX_PARAMETERS = 24  # beyond this, the prior's volume is not measured well


@dataclass(frozen=True, eq=False)
class SampledPattern:
    """A correlation between pulsars that is linear in sampled parameters x, for the `orf` of `common_process`.

        Gamma_ab = sum_k x_k curve_k(angle between a and b),    Gamma_aa = 1

    Make one with `binned_orf`, `spline_orf` or `legendre_orf`.

    Attributes:
        parameter: The name of x.
        curves: Angles in degrees, of any shape, to the curves' values along a new first axis.
        recipe: How the pattern was made. It leaves out the edges or knots, which `curves` holds.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pta.binned_orf([0, 60, 180]).terms(np.eye(3)).shape
        (2, 3, 3)
    """

    parameter: str
    curves: Callable[[Float[np.ndarray, "*angles"]], Float[np.ndarray, " curves *angles"]]
    recipe: Recipe | None = field(default=None, compare=False, repr=False)

    def terms(self, positions: Float[np.ndarray, "pulsars 3"]) -> Float[np.ndarray, "curves pulsars pulsars"]:
        """The derivatives of Gamma by x, for pulsars at these unit vectors."""
        cosines = np.clip(positions @ positions.T, -1, 1)
        angles = np.degrees(np.arccos((cosines + cosines.T) / 2))
        return with_diagonal(self.curves(angles), 0.0)


def binned_orf(edges: Sequence[float] = (0, 30, 50, 80, 100, 120, 150, 180)) -> SampledPattern:
    """A sampled correlation `orf_bin_<k>` in each bin of angle.

        Gamma_ab = x_k  where edges[k] <= angle < edges[k + 1]; the last bin includes 180 degrees

    Args:
        edges: At most 24 increasing angles in degrees, from 0 to 180.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pta.binned_orf([0, 90, 180]).curves(np.array([10, 90, 180]))
        array([[1., 0., 0.],
               [0., 1., 1.]])
    """
    return SampledPattern("orf_bin", partial(_bins, _check_angles(edges, "edges")), Recipe(binned_orf))


def spline_orf(knots: Sequence[float] = (0, 25, 49.3, 82.5, 121.8, 150, 180)) -> SampledPattern:
    """A cubic spline in cos(angle) through sampled correlations `orf_spline_<k>`.

        Gamma_ab = s(cos angle),    s(cos knots[k]) = x_k

    The ends are "not-a-knot", so two knots give a line and three a parabola.

    Args:
        knots: At most 24 increasing angles in degrees, from 0 to 180.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pta.spline_orf([0, 180]).curves(np.array(60.0)).round(2)
        array([0.75, 0.25])
    """
    return SampledPattern("orf_spline", partial(_splines, _check_angles(knots, "knots")), Recipe(spline_orf))


def legendre_orf(degree: int = 5) -> SampledPattern:
    """A series of Legendre polynomials, with sampled coefficients `orf_legendre_<l>`.

        Gamma_ab = sum_l x_l P_l(cos angle),    l = 0, ..., degree

    Args:
        degree: The highest l, at most 23.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pta.legendre_orf(2).curves(np.array(60.0)).round(3)
        array([ 1.   ,  0.5  , -0.125])
    """
    degree = whole_number(degree, "degree", 0, MAX_PARAMETERS - 1)
    return SampledPattern(
        "orf_legendre", partial(_legendre_polynomials, degree), Recipe(legendre_orf, {"degree": degree})
    )


def _bins(edges: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return np.equal.outer(np.arange(len(edges) - 1), np.digitize(angles, edges[1:-1])) * 1.0


def _splines(knots: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """For each knot, the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline

    splines = CubicSpline(-np.cos(np.radians(knots)), np.eye(len(knots)))
    return np.moveaxis(splines(-np.cos(np.radians(angles))), -1, 0)


def _legendre_polynomials(degree: int, angles: np.ndarray) -> np.ndarray:
    return np.polynomial.legendre.legval(np.cos(np.radians(angles)), np.eye(degree + 1))


def _check_angles(angles: Sequence[float], name: str) -> np.ndarray:
    checked = increasing(angles, name)
    if checked[0] != 0 or checked[-1] != 180 or len(checked) > MAX_PARAMETERS:
        raise InputError(f"{name} must be at most {MAX_PARAMETERS} angles in degrees, from 0 to 180")
    return checked
