"""Know a model and its data again, by the log-density at a few fixed points.

A `Model` does not hold the files that it was made from, and a digest of its arrays would differ between machines in
their last bits. Its log-density is the same everywhere, but for rounding.
"""

import math
from collections.abc import Sequence

import numpy as np

from ptadensity.model.model import Model

LEVELS = (-0.5, 0.0, 0.5, 1.0)  # standard deviations from the middle of the priors: quiet points and loud ones
TOLERANCE = 0.05  # of a log-density
RELATIVE_TOLERANCE = 1e-4  # on EPTA's widest pulsars, float32 is off by 2e-5 at these points


def log_densities(model: Model) -> list[float | None]:
    """The normalized log-density at each of the points, or None where it is not finite."""
    values = [float(model.unconstrained_logdensity(_position(model, level))) for level in LEVELS]
    return [value + float(model.log_offset) if math.isfinite(value) else None for value in values]


def is_same_posterior(model: Model, found: Sequence[float | None], saved: Sequence[float | None]) -> bool:
    """Whether the `log_densities` that were `found` for `model` are those that were `saved`."""
    if len(found) != len(saved):
        return False
    offset = float(model.log_offset)  # the model computes without it, so its rounding does not grow with it
    now = np.array(found, float) - offset
    before = np.array(saved, float) - offset
    return np.allclose(now, before, rtol=RELATIVE_TOLERANCE, atol=TOLERANCE, equal_nan=True)


def _position(model: Model, level: float) -> dict[str, dict[str, np.ndarray]]:
    """Latents of zero, and parameters near `level` that differ between the pulsars."""

    def near_level(shape: tuple[int, ...]) -> np.ndarray:
        return level + 0.3 * np.cos(np.arange(math.prod(shape))).reshape(shape)

    shapes = model.density.shapes
    return {
        "z": {key: np.zeros(shape) for key, shape in shapes["z"].items()},
        "eta": {key: near_level(shape) for key, shape in shapes["eta"].items()},
        "theta": {key: near_level(shape) for key, shape in shapes["theta"].items()},
    }
