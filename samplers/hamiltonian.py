"""What the Hamiltonian moves of NUTS and of SMC have in common: their state, and how their metric is tuned."""

from typing import Protocol

import numpy as np
from jaxtyping import Float

MAX_STRETCH = 1.5  # the most by which a coupled coordinate, which mixes slowest, has its inverse mass raised


class HamiltonianState(Protocol):
    """BlackJAX's `HMCState`, which cannot be imported early. Particles put their own axis in front."""

    @property
    def position(self) -> Float[np.ndarray, "*particles size"]: ...

    @property
    def logdensity(self) -> Float[np.ndarray, "*particles"]: ...

    @property
    def logdensity_grad(self) -> Float[np.ndarray, "*particles size"]: ...


def diagonal_metric(
    positions: Float[np.ndarray, "draws size"],
    gradients: Float[np.ndarray, "draws size"],
    fallback: Float[np.ndarray, " size"],
) -> Float[np.ndarray, " size"]:
    """The inverse mass of each coordinate, or its `fallback` where the draws give none.

    sd(x) / sd(gradient) is the variance of an independent Gaussian coordinate, free of sampling noise. Where a
    coordinate is coupled to others, it is raised towards var(x) by up to MAX_STRETCH, as those mix slowest.
    """
    steepness = gradients.std(axis=0, dtype=float)
    # A rare jump far into a tail must not set the scale. A normal's central 80% spans 2.56 deviations.
    central_range = np.ptp(np.quantile(positions, [0.1, 0.9], axis=0), axis=0)
    spread = np.minimum(positions.std(axis=0, dtype=float), central_range / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = np.clip(spread * steepness, 1, MAX_STRETCH)
        metric = np.where(steepness > 0, spread / steepness * stretch, spread**2)
    return np.where(np.isfinite(metric) & (metric > 0), metric, fallback)
