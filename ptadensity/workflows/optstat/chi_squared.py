"""The generalized chi-squared distribution, which the optimal statistic has where there are no correlations.

The S/N is a quadratic form in Gaussian data, and so is X = sum_j lambda_j n_j^2 for standard normal n. Inverting its
moment-generating function gives

    P(X > s) = 1 / (2 pi i) int exp(Phi(z)) dz,    Phi(z) = -sum_j ln(1 - 2 lambda_j z) / 2 - z s - ln z,

upwards on any path that crosses the real axis between 0 and 1 / (2 max lambda). On a straight path the integrand
oscillates, and a small P is lost to cancellation. We take the path of steepest descent from the saddle c, on which
Phi(z(t)) = Phi(c) - t^2 / 2 is real:

    P(X > s) = exp(Phi(c)) / pi int_0^inf exp(-t^2 / 2) Im z'(t) dt.

Nothing cancels there, so the relative error is as small in the far tail as in the bulk.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from ptadensity._base.checks import finite_array, finite_number
from ptadensity._base.errors import InputError

STEP, LAST = 0.2, 9.0  # of the trapezoidal rule in t
NEWTON_STEPS, TOLERANCE = 60, 1e-8
APART, GROUPS = 0.25, 100  # eigenvalues below this share of the largest are merged, on a grid of this many steps

Values = Float[np.ndarray, " values"]
Terms = Float[np.ndarray, " terms"]


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """The distribution of the S/N where there are no correlations, as a mean over some values of the noise.

    Attributes:
        eigenvalues: For each value of the noise, the lambda of S/N = sum_j lambda_j n_j^2.

    >>> import numpy as np
    >>> from ptadensity.workflows.optstat.chi_squared import NullDistribution
    >>> laplace = NullDistribution((np.array([0.5, 0.5, -0.5, -0.5]),))  # P(X > s) = exp(-s) / 2
    >>> print(f"{laplace.survival(100):.4e} {laplace.threshold(0.05):.4f}")
    1.8600e-44 2.3026
    """

    eigenvalues: tuple[Terms, ...]

    def survival(self, snr: ArrayLike) -> Float[np.ndarray, "*values"]:
        """The probability of a higher S/N than each of these: its p-value."""
        return np.exp(self.log_survival(snr))

    def log_survival(self, snr: ArrayLike) -> Float[np.ndarray, "*values"]:
        """The natural logarithm of that, which does not underflow."""
        values = finite_array(np.ravel(snr), "snr")
        each = [log_tail(*merged(eigenvalues), values) for eigenvalues in self.eigenvalues]
        return (np.logaddexp.reduce(each, axis=0) - math.log(len(each))).reshape(np.shape(snr))

    def threshold(self, p_value: float) -> float:
        """The S/N that has this p-value."""
        from scipy.optimize import brentq

        target = math.log(probability(p_value, "the p-value"))

        def excess(snr: float) -> float:
            return float(self.log_survival(snr)) - target

        reach = 4.0
        while excess(reach) > 0 or excess(-reach) < 0:
            reach *= 2
        return brentq(excess, -reach, reach, xtol=1e-7)


def probability(value: object, name: str) -> float:
    """The value as a float, if it is a p-value that a threshold can be found for."""
    number = finite_number(value, name)
    if not 0 < number <= 0.999:
        raise InputError(f"{name} must be above 0 and at most 0.999, not {value!r}")
    return number


def merged(eigenvalues: Terms) -> tuple[Terms, Terms]:
    """Fewer terms, as scales and degrees of freedom. Small neighbours become one, of the same mean and variance."""
    eigenvalues = eigenvalues[np.abs(eigenvalues) > 1e-14 * eigenvalues.max()]
    sizes = np.abs(eigenvalues) / eigenvalues.max()
    cells = np.sign(eigenvalues) * np.ceil(GROUPS * np.sqrt(sizes))
    _, groups = np.unique(np.where(sizes < APART, cells, GROUPS + np.arange(len(sizes))), return_inverse=True)
    sums, squares = np.bincount(groups, eigenvalues), np.bincount(groups, eigenvalues**2)
    return squares / sums, sums**2 / squares


def log_tail(scales: Terms, freedom: Terms, values: Values) -> Values:
    """ln P(X > each value), where X sums chi-squared variables of this `freedom` times `scales` of both signs."""
    saddles = _saddles(scales, freedom, values)
    margins = 1 - 2 * scales * saddles[:, None]
    at_saddles = -np.log(margins) @ freedom / 2 - saddles * values - np.log(saddles)
    # With w = z - c, Phi(z) - Phi(c) = -sum_j powers_j ln(1 - rates_j w) - w s. The last term is that of ln z.
    rates, powers = np.column_stack([2 * scales / margins, -1 / saddles]), np.append(freedom / 2, 1)
    velocity = 1j / np.sqrt(rates**2 @ powers)
    offsets, integral = np.zeros(len(values), complex), velocity.imag / 2
    for t in np.arange(STEP, LAST, STEP):
        offsets, slopes = _on_path(_moved(offsets, STEP * velocity), t, rates, powers, values)
        velocity = -t / slopes
        integral += math.exp(-(t**2) / 2) * velocity.imag
    return np.minimum(at_saddles + np.log(integral * STEP / math.pi), 0)


def _saddles(scales: Terms, freedom: Terms, values: Values) -> Values:
    """By bisection: Phi' rises from -inf to +inf between its poles at 0 and 1 / (2 max lambda)."""
    low, high = np.zeros(len(values)), np.full(len(values), 0.5 / scales.max())
    for _ in range(60):
        middle = (low + high) / 2
        rising = (scales / (1 - 2 * scales * middle[:, None])) @ freedom - 1 / middle > values
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    return (low + high) / 2


def _on_path(
    offsets: Complex[np.ndarray, " values"],
    t: float,
    rates: Float[np.ndarray, "values terms"],
    powers: Terms,
    values: Values,
) -> tuple[Complex[np.ndarray, " values"], Complex[np.ndarray, " values"]]:
    """The w at which Phi has fallen by t^2 / 2, by Newton's method from `offsets`, and Phi' there."""
    for _ in range(NEWTON_STEPS):
        factors = 1 - rates * offsets[:, None]
        logarithms = np.log(np.abs(factors)) @ powers + 1j * (np.angle(factors) @ powers)  # faster than a complex log
        misses = t**2 / 2 - logarithms - values * offsets
        slopes = (rates / factors) @ powers - values
        if np.abs(misses).max() < TOLERANCE:
            return offsets, slopes
        offsets = _moved(offsets, -misses / slopes)
    raise ArithmeticError("the path of the generalized chi-squared integral was not found")


def _moved(
    offsets: Complex[np.ndarray, " values"], steps: Complex[np.ndarray, " values"]
) -> Complex[np.ndarray, " values"]:
    """A step is cut where it would go more than halfway to the real axis, on which Phi has its branch cuts."""
    too_far = steps.imag < -offsets.imag / 2
    return offsets + steps * np.divide(-offsets.imag / 2, steps.imag, out=np.ones(len(steps)), where=too_far)
