"""Fixed correlations between pulsars: functions from (P, 3) unit vectors to a (P, P) matrix, Gamma."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import finite_array
from ptadensity._base.errors import InputError

DIAGONAL_EXCESS = 1e-5  # enterprise adds it to the singular patterns, and it can move ln L by 0.8
ROUNDING = 1e-6  # of a user's matrix, relative to its largest entry


Positions = Float[np.ndarray, "pulsars 3"]  # unit vectors
Gamma = Float[np.ndarray, "pulsars pulsars"]


def hellings_downs_curve(cosines: Float[np.ndarray, "*pairs"]) -> Float[np.ndarray, "*pairs"]:
    """The correlation that an isotropic background causes between two pulsars, from the cosine of their angle.

        (3/2) x ln x - x/4 + 1/2,    x = (1 - cos angle) / 2

    Example:
        >>> import numpy as np
        >>> from ptadensity.parts.correlations import hellings_downs_curve
        >>> hellings_downs_curve(np.array([1.0, 0.0, -1.0])).round(3)
        array([ 0.5  , -0.145,  0.25 ])
    """
    x = np.clip((1 - cosines) / 2, 1e-300, 1)
    return 1.5 * x * np.log(x) - x / 4 + 0.5


def with_diagonal(
    matrix: Float[np.ndarray, "*stack pulsars pulsars"], value: float
) -> Float[np.ndarray, "*stack pulsars pulsars"]:
    """A copy that has `value` on its diagonal."""
    return np.where(np.eye(matrix.shape[-1], dtype=bool), value, matrix)


def hellings_downs(positions: Positions) -> Gamma:
    """`hellings_downs_curve` between pulsars. The pulsar term raises the diagonal to 1."""
    return with_diagonal(hellings_downs_curve(positions @ positions.T), 1.0)


def uncorrelated(positions: Positions) -> Gamma:
    """The identity: a common spectrum, drawn independently in each pulsar."""
    return np.eye(len(positions))


def monopole(positions: Positions) -> Gamma:
    """Gamma_ab = 1, as from an error of the clock."""
    return with_diagonal(np.ones((len(positions),) * 2), 1 + DIAGONAL_EXCESS)


def dipole(positions: Positions) -> Gamma:
    """Gamma_ab = cos(angle), as from an error of the solar system's ephemeris."""
    return with_diagonal(positions @ positions.T, 1 + DIAGONAL_EXCESS)


def scalar_transverse(positions: Positions) -> Gamma:
    """Gamma_ab = (3 + cos(angle)) / 8, as from the breathing polarization of other theories of gravity."""
    return with_diagonal((3 + positions @ positions.T) / 8, 1.0)


PATTERNS: dict[str, Callable[[Positions], Gamma]] = {
    "hd": hellings_downs,
    "curn": uncorrelated,
    "monopole": monopole,
    "dipole": dipole,
    "st": scalar_transverse,
}


def checked_matrix(values: object, pulsars: int, name: str) -> Gamma:
    """`values` as a covariance between the pulsars, or an error that says why it is not one."""
    matrix = finite_array(values, f"{name}: the correlations", 2)
    if matrix.shape != (pulsars, pulsars):
        raise InputError(f"{name}: the correlation matrix has shape {matrix.shape}, but there are {pulsars} pulsars")
    if np.abs(matrix - matrix.T).max() > ROUNDING * np.abs(matrix).max():
        raise InputError(f"{name}: the correlation matrix is not symmetric")
    matrix = (matrix + matrix.T) / 2
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] < -ROUNDING * np.abs(matrix).max() * pulsars**0.5 or eigenvalues[-1] <= 0:
        raise InputError(
            f"{name}: the correlation matrix is not positive definite (it has an eigenvalue {eigenvalues[0]:.2g})"
        )
    return matrix
