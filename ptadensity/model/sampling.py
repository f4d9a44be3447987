"""What a model gives a sampler besides its density: the signals' modes, and a map to learn. Neither changes it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import jax
import numpy as np
from jax import Array

from ptadensity._base.errors import InputWarning
from ptadensity._base.pytrees import Bound, is_staged
from ptadensity.core.densities.density import Density, Position, surrogate
from ptadensity.core.layout.data import Rows
from ptadensity.moves.jumps.search import SignalModes, search, without_search
from ptadensity.moves.transport import triangular
from ptadensity.moves.transport.regions import LoudnessRegions, regions_of
from ptadensity.moves.transport.triangular import Weights


class ModeFinder:
    """Searches for a model's signals when their modes are first asked for, and never while JAX is tracing."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._found = None if density.hyperparameters.signals else without_search(density)

    def modes(self) -> SignalModes:
        if self._found is None and _is_tracing(self._density):
            warnings.warn(
                "the signals' modes cannot be searched for inside jit or vmap, so the start and the jumps draw on "
                "their prior, and may miss a mode; read model.jump or model.initial_position outside, and pass that in",
                InputWarning,
                stacklevel=4,
            )
            return without_search(self._density)
        if self._found is None:
            self._found = search(replace(self._density, white=None))  # under the reference noise, which is far cheaper
        return self._found


def _is_tracing(density: Density) -> bool:
    return is_staged() or any(isinstance(array, jax.core.Tracer) for array in jax.tree.leaves(density))


class PosteriorTransport:
    """A change of variables, learned before sampling, that makes the posterior nearly normal.

    `samplers.Transport` describes the attributes.
    """

    def __init__(self, density: Density, finder: ModeFinder) -> None:
        self._density, self._finder = density, finder
        self.base = {kind: {key: np.zeros(shape) for key, shape in own.items()} for kind, own in density.shapes.items()}
        self.forward = Bound(triangular.forward, density)
        self.inverse = Bound(triangular.inverse, density)
        self.jumped = {"z": False, "eta": False, "theta": True}

    @cached_property
    def parameters(self) -> Weights:
        return triangular.starting_weights(self._density, {})

    @cached_property
    def regions(self) -> LoudnessRegions | None:
        return regions_of(self._density)

    @property
    def surrogate(self) -> Callable[[Position], Array]:
        return Bound(_surrogate_at, self._density, self._finder.modes().shifts)

    def finish(self, weights: Weights) -> Weights:
        modes = self._finder.modes()
        return triangular.finished_weights(self._density, weights, modes.centre, modes.widths, modes.shifts)


def _surrogate_at(density: Density, shifts: Rows | None, position: Position) -> Array:
    return surrogate(density, position["eta"], shifts)
