"""What is worth a second look in one pulsar's TOAs. None of it is certainly wrong."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ptadensity._base.units import YEAR
from ptadensity.pulsars.findings import Finding
from ptadensity.pulsars.noise.white_noise import WhiteCovariance
from ptadensity.pulsars.pulsar import Pulsar

SHORT = 3 * YEAR
OUTLIER = 10  # deviations from the neighbouring residuals
# Proper motion, and the several obliquities in use, move a pulsar by up to 0.003 degrees.
POSITION_TOLERANCE = 0.02  # degrees


def toa_findings(pulsar: Pulsar) -> Iterator[Finding]:
    """Those that need neither its white noise nor a model."""
    name = (pulsar.name,)
    yield from span_findings(pulsar.name, float(np.ptp(pulsar.toas)))
    null = int(np.sum(~pulsar.design_matrix.any(axis=0)))
    if null:
        yield Finding("null columns", name, f"{null} columns of its design matrix are zero, and are ignored")
    repeated = _copies(pulsar)
    if repeated:
        yield Finding("copies", name, f"{repeated} TOAs are exact copies of others, and count twice")
    timed = timing_position(pulsar)
    if timed is not None:
        chord = np.linalg.norm(timed - pulsar.position / np.linalg.norm(pulsar.position))
        angle = np.degrees(2 * np.arcsin(min(chord / 2, 1)))
        if angle > POSITION_TOLERANCE:
            text = f"its position, pos, is {angle:.2g} degrees from its own pos_t columns, and correlations use pos"
            cause = "; enterprise has written B1950 positions for pulsars with B names" * pulsar.name.startswith("B")
            yield Finding("position", name, text + cause)


def span_findings(name: str, span: float) -> Iterator[Finding]:
    """One if the pulsar's span, in seconds, is under three years."""
    if span < SHORT:
        yield Finding("short", (name,), f"it spans only {span / YEAR:.1f} years")


def quadratic_findings(name: str, fits_quadratic: bool) -> Iterator[Finding]:
    """One if the timing model leaves out an offset, the spin frequency or its derivative."""
    if not fits_quadratic:
        yield Finding("quadratic", (name,), "its timing model does not fit a quadratic in time (an offset, F0 and F1)")


def timing_position(pulsar: Pulsar) -> Float[np.ndarray, "3"] | None:
    """The unit vector that `pos_t` gives, or None if it is missing or blank."""
    if pulsar.pos_t is None:
        return None
    vectors = np.reshape(pulsar.pos_t, (-1, 3))
    vectors = vectors[np.abs(np.linalg.norm(vectors, axis=1) - 1) < 0.01]
    if not len(vectors):
        return None
    mean = vectors.mean(axis=0)
    return mean / np.linalg.norm(mean)


def count_outliers(pulsar: Pulsar, noise: WhiteCovariance) -> int:
    """How many residuals lie far from the median of their neighbours in time."""
    from scipy.ndimage import median_filter

    residuals, deviations = _in_time_order(pulsar, noise)
    scales = np.hypot(deviations, median_filter(deviations, 5, mode="mirror"))
    return int(np.sum(np.abs(residuals - median_filter(residuals, 5, mode="mirror")) > OUTLIER * scales))


def step_chi_squared(pulsar: Pulsar, noise: WhiteCovariance) -> float:
    """The mean squared step between successive residuals. It is about 1 for white noise plus a slow drift."""
    residuals, deviations = _in_time_order(pulsar, noise)
    return float(np.mean((np.diff(residuals) / np.hypot(deviations[1:], deviations[:-1])) ** 2))


def _in_time_order(pulsar: Pulsar, noise: WhiteCovariance) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, and the white noise's standard deviations."""
    order = np.argsort(pulsar.toas, kind="stable")
    return pulsar.residuals[order], np.sqrt(noise.diagonal)[order]


def _copies(pulsar: Pulsar) -> int:
    rows = np.array([pulsar.uncertainties, pulsar.residuals, pulsar.toas])
    return int(np.sum(~np.diff(rows[:, np.lexsort(rows)]).any(axis=0)))
