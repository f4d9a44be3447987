"""Each process in each pulsar as a function of time, with its uncertainty."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity._base.checks import finite_array, refuse_unknown
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.core.densities.density import Position
from ptadensity.core.layout.placement import Placement
from ptadensity.model.model import Model
from ptadensity.parts.bases.basis import toa_factors
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.bases.fourier import chromatic_factor, waves
from ptadensity.parts.bases.sampled_index import REFERENCE_RADIO_FREQUENCY
from ptadensity.pulsars.pulsar import Pulsar


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """Posterior draws of every process, as made by `reconstruct`, whose docstring has an example."""

    _pulsars: tuple[str, ...]
    _placements: tuple[Placement, ...]
    _components: Mapping[str, np.ndarray]
    _indices: Mapping[str, Float[np.ndarray, "draws members"]]  # of each process that samples its chromatic index

    def delays(
        self, pulsar: str, times: ArrayLike, radio_frequencies: ArrayLike | None = REFERENCE_RADIO_FREQUENCY
    ) -> dict[str, Float[np.ndarray, "draws times"]]:
        """The delay of each of the pulsar's processes, s, at `times` (s) and `radio_frequencies` (MHz).

        The data cannot tell a quadratic in these from the timing model, so that part is as wide as its prior. A process
        with a selection has the delay of a selected TOA. The solar wind, and a process on another basis than
        Fourier's, exist only `at_toas`.
        """
        times = finite_array(times, "times")
        if times.max() < 1e5:
            raise InputError(f"the times end at {times.max():g}, which looks like an MJD; give seconds")
        delays = {}
        for p, row in self._processes_of(pulsar):
            if p.process.basis is not None or p.process.solar_wind:
                message = f"{p.name} is known only at the TOAs, and is left out here; Reconstruction.at_toas has it"
                warnings.warn(message, InputWarning, stacklevel=1)
                continue
            if (p.process.chromatic_index or p.process.index_prior) and radio_frequencies is None:
                raise InputError(f"{p.name} is chromatic, so its delays need radio frequencies")
            curves = self._components[p.name][:, row] @ waves(p.frequencies[row], times).T
            delays[p.name] = curves * chromatic_factor(p.process.chromatic_index, radio_frequencies)
            delays[p.name] *= self._sampled_factors(p, row, radio_frequencies)
        return delays

    def at_toas(self, pulsar: Pulsar) -> dict[str, Float[np.ndarray, "draws toas"]]:
        """What each process adds to each of the pulsar's residuals, s, with its chromatic factor and its selection."""
        if not isinstance(pulsar, Pulsar):
            raise InputError(f"at_toas needs a Pulsar, for its TOAs, not {pulsar!r}")
        delays = {}
        for p, row in self._processes_of(pulsar.name):
            matrix = waves(p.frequencies[row], pulsar.toas) if p.process.basis is None else _own_basis(p, row, pulsar)
            factors = toa_factors(
                pulsar, p.process.chromatic_index, p.process.selection, solar_wind=p.process.solar_wind
            )
            factors = factors * self._sampled_factors(p, row, pulsar.radio_frequencies)
            delays[p.name] = self._components[p.name][:, row, : matrix.shape[1]] @ matrix.T * factors
        return delays

    def bands(
        self, pulsar: Pulsar, times: ArrayLike, quantiles: Sequence[float] = (0.05, 0.16, 0.5, 0.84, 0.95)
    ) -> dict[str, Float[np.ndarray, "quantiles times"]]:
        """For each process, s, at 1400 MHz, less the quadratic that best fits it at the TOAs."""
        if not isinstance(pulsar, Pulsar):
            raise InputError(f"bands need a Pulsar, for its TOAs, not {pulsar!r}; `delays` takes a name")
        centre, span = np.mean(pulsar.toas), np.ptp(pulsar.toas)
        weights = 1 / np.asarray(pulsar.uncertainties)[:, None]
        fit = np.linalg.pinv(weights * np.vander((pulsar.toas - centre) / span, 3)) * weights.T
        quadratic = np.vander((np.asarray(times, float) - centre) / span, 3)
        observed = self.delays(pulsar.name, pulsar.toas)
        wanted = self.delays(pulsar.name, times)
        return {name: np.quantile(wanted[name] - observed[name] @ fit.T @ quadratic.T, quantiles, 0) for name in wanted}

    def _sampled_factors(self, placement: Placement, row: int, radio_frequencies: ArrayLike | None) -> np.ndarray:
        """(1400 MHz / nu)^index in each draw, where the index is sampled."""
        if placement.name not in self._indices:
            return np.ones(())
        return chromatic_factor(1, radio_frequencies) ** self._indices[placement.name][:, row, None]

    def _processes_of(self, pulsar: str) -> list[tuple[Placement, int]]:
        """Each with the pulsar's place among its members."""
        refuse_unknown([pulsar], self._pulsars, "pulsar")
        return [(p, p.names.index(pulsar)) for p in self._placements if pulsar in p.names]


def _own_basis(placement: Placement, row: int, pulsar: Pulsar) -> Float[np.ndarray, "toas columns"]:
    assert placement.process.basis is not None
    basis = CustomBasis.of(placement.process.basis, pulsar, placement.name, 0.0, None)
    if basis.width != placement.counts[row]:
        raise InputError(f"{placement.name} has other columns in this {pulsar.name} than in the model's")
    return basis.at(pulsar)


def reconstruct(key: Array, model: Model, positions: Position) -> Reconstruction:
    """Draw every process's coefficients a, and so its delays F a, at each of a sampler's positions.

    Args:
        key: A JAX random key, for what the model has integrated out.
        model: The model that was sampled.
        positions: Along one first axis, as `samplers.Result.positions` are.

    Returns:
        An object with the methods `delays`, `bands` and `at_toas`.

    >>> import jax
    >>> import ptadensity as pta
    >>> noise = [pta.red_noise(frequencies=2)]
    >>> pulsars = pta.simulate(0, noise, pulsars=1, years=2).pulsars
    >>> model = pta.build_model(pulsars, noise)
    >>> positions = jax.vmap(model.prior_position)(jax.random.split(jax.random.key(0), 3))
    >>> pta.reconstruct(jax.random.key(1), model, positions).at_toas(pulsars[0])["red_noise"].shape
    (3, 25)
    """
    shapes = jax.tree.map(lambda batch, one: np.shape(batch)[1:] == one.shape, positions, model.transport.base)
    if not all(jax.tree.leaves(shapes)) or not jax.tree.leaves(positions):
        raise InputError("positions must be this model's, along one first axis")
    draws, etas = [], []
    for i in range(len(jax.tree.leaves(positions)[0])):
        point = model.constrain(jax.tree.map(lambda batch, i=i: batch[i], positions))
        draws.append(jax.device_get(model.components(jax.random.fold_in(key, i), *point)))
        etas.append(point[1])
    return reconstruction_of(model, draws, etas)


def reconstruction_of(
    model: Model, draws: Sequence[Mapping[str, Any]], etas: Sequence[Mapping[str, Any]]
) -> Reconstruction:
    """From each draw's coefficients, as `Model.components` gives them, and its eta."""
    components = {name: np.array([draw[name] for draw in draws], float) for name in draws[0]}
    sampled = [p.name for p in model.placements if p.process.index_prior]
    indices = {name: np.array([eta[f"{name}_idx"] for eta in etas], float) for name in sampled}
    return Reconstruction(model.pulsars, model.placements, components, indices)


def time_grid(pulsar: Pulsar) -> np.ndarray:
    """Times across a pulsar's TOAs, s, that resolve a hundred frequencies."""
    return np.linspace(np.min(pulsar.toas), np.max(pulsar.toas), 600)
