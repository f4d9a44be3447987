"""A density again in float64 on the CPU, to show what a device's rounding has done to it."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity.densities.density import Density, Position, log_joint
from ptadensity.devices import on_device

WIDE = np.dtype(np.float64)


def float64_logdensities(density: Density, positions: Position) -> Float[np.ndarray, " positions"]:
    """The model's `unconstrained_logdensity` at positions along one first axis. Its data keep their own rounding."""
    with on_device("cpu"), jax.enable_x64():
        wide = _widened(density)
        rows = jax.tree.map(lambda array: np.asarray(array, WIDE), positions)
        return np.asarray(_logdensities(wide, rows))


def _widened(density: Density) -> Density:
    wide = jax.tree.map(lambda leaf: jax.device_put(np.asarray(leaf, WIDE)), density)
    placements = tuple(replace(each, dtype=WIDE) for each in wide.layout.placements)
    signals = wide.hyperparameters.signals and replace(wide.hyperparameters.signals, dtype=WIDE)
    return replace(
        wide,
        layout=replace(wide.layout, dtype=WIDE, placements=placements),
        hyperparameters=replace(wide.hyperparameters, dtype=WIDE, signals=signals),
    )


@jax.jit
def _logdensities(density: Density, positions: Position) -> Float[Array, " positions"]:
    hyperparameters = density.hyperparameters

    def logdensity(position: Position) -> Array:
        normals = position["eta"], position["theta"]
        of_data = log_joint(density, position["z"], *hyperparameters.from_normal(*normals), None)
        return hyperparameters.log_normal_prior(*normals) + of_data

    return jax.lax.map(logdensity, positions)
