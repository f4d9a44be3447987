"""A density again in float64 on the CPU, to show what a device's rounding has done to it."""

from copy import deepcopy
from dataclasses import replace

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.devices import on_device
from ptadensity.core.densities.density import Density, Position, log_joint

WIDE = np.dtype(np.float64)


def float64_logdensities(density: Density, positions: Position) -> Float[np.ndarray, " positions"]:
    """The model's `unconstrained_logdensity` at positions along one first axis. Its data keep their own rounding.

    A function of the user's that JAX cannot trace in float64 leaves it in the model's dtype, but still on the CPU.
    """
    with on_device("cpu"):
        try:
            with jax.enable_x64():
                return _at_all(_widened(density), positions)
        except TypeError:
            if not density.signature:
                raise
            return _at_all(density, positions)


def _at_all(density: Density, positions: Position) -> Float[np.ndarray, " positions"]:
    arguments = jax.tree.map(lambda array: np.array(array, density.layout.dtype), (density, positions))
    return np.asarray(_logdensities(*arguments), float)


def _widened(density: Density) -> Density:
    """The density with float64 as its dtype, though its arrays are not yet converted.

    It is a copy, as JAX 0.10 fails on a NumPy array that it has seen with x64 off.
    """
    wide = deepcopy(density)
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
