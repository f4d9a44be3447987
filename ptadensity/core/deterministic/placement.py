"""Signals as they apply to one array: the entries of `theta`, and the delays that those give."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning, inside
from ptadensity._base.units import NANOSECOND
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.priors.distances import DistancePrior, distance_prior, joint_prior
from ptadensity.parts.waveforms.signals import Signal, Site
from ptadensity.pulsars.pulsar import Pulsar, describe

DISTANCE = "distance"
PLACEHOLDER = (1.0, 0.2)  # what enterprise writes where it knows no distance


class Slot(NamedTuple):
    """Where one argument of a waveform comes from."""

    key: str  # in theta, unless it is all fixed
    fixed: np.ndarray  # the values that follow the sampled ones
    sources: Int[np.ndarray, " pulsars"] | None  # each pulsar's index into those, or None for a value that all share

    def read(self, theta: Arrays, dtype: np.dtype) -> Array:
        if self.sources is None:
            return theta[self.key] if self.key in theta else jnp.asarray(self.fixed, dtype)
        values = jnp.concatenate([theta.get(self.key, jnp.zeros(0, dtype)), jnp.asarray(self.fixed, dtype)])
        return values if np.array_equal(self.sources, np.arange(len(values))) else values[self.sources]


class Source(NamedTuple):
    """A signal in an array of P pulsars."""

    signal: Signal
    members: Bool[np.ndarray, " pulsars"]  # whether each pulsar sees it
    positions: Float[np.ndarray, "pulsars 3"]
    slots: Mapping[str, Slot]

    def shared(self, theta: Arrays, dtype: np.dtype) -> Arrays:
        """The values of the waveform's arguments that all pulsars share."""
        return {name: slot.read(theta, dtype) for name, slot in self.slots.items() if slot.sources is None}

    def sampled(self, parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
        """The sampled parameters that belong to this signal and that all pulsars share."""
        keys = {slot.key for slot in self.slots.values() if slot.sources is None}
        return tuple(p for p in parameters if p.key in keys)

    def reach(self, time: float, theta: Arrays, dtype: np.dtype) -> Array:
        """The highest frequency, Hz, until `time` in seconds from the epoch; inf past a merger."""
        assert self.signal.reach is not None
        return self.signal.reach(time - self.signal.reference_time, **self.shared(theta, dtype))

    def delays(
        self,
        theta: Arrays,
        times: Float[Array, "*rows times"],
        pulsars: Int[np.ndarray, " rows"],
        radio: Float[Array, "rows times"] | None = None,
        columns: Float[Array, "rows times columns"] | None = None,
    ) -> Float[Array, "rows times"]:
        """The delays, ns, without the chromatic factor. Row i is in pulsar `pulsars[i]`.

        The times are in seconds from the epoch, and one set may serve all rows.
        """
        dtype = times.dtype
        shared = self.shared(theta, dtype)
        own = {name: slot.read(theta, dtype)[pulsars] for name, slot in self.slots.items() if name not in shared}

        def one(times: Array, site: Site, own: Arrays) -> Array:
            delay = jnp.asarray(self.signal.delay(times - self.signal.reference_time, site, **shared, **own), dtype)
            if delay.shape != times.shape:
                raise InputError(f"{self.signal.name}: the waveform must give one delay for each time")
            return delay / NANOSECOND

        sites = Site(jnp.asarray(self.positions[pulsars], dtype), radio, columns)
        delays = jax.vmap(one, (0 if times.ndim == 2 else None, 0, 0))(times, sites, own)
        return delays if self.members[pulsars].all() else jnp.where(self.members[pulsars, None], delays, 0)


class Placed(NamedTuple):
    """All the signals of an array."""

    sources: tuple[Source, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    descriptions: Mapping[str, str] = {}  # of the priors, by flat name
    fixed: Mapping[str, float] = {}  # by flat name


def place(signals: Sequence[Signal], pulsars: Sequence[Pulsar]) -> Placed:
    """Apply the signals to these pulsars: name their parameters, and say where each waveform finds its arguments."""
    names = [pulsar.name for pulsar in pulsars]
    positions = np.array([pulsar.position / np.linalg.norm(pulsar.position) for pulsar in pulsars])
    parameters: list[Parameter] = []
    descriptions: dict[str, str] = {}
    fixed: dict[str, float] = {}

    def slot(key: str, signal: str, settings: Mapping[int | None, Any]) -> Slot:
        """The slot of one argument. `settings` has each pulsar's by its index, or the array's under None."""
        labels = {i: key if i is None else f"{names[i]}_{key}" for i in settings}
        sampled = [i for i in settings if isinstance(settings[i], Prior | DistancePrior)]
        given = [i for i in settings if i not in sampled]
        descriptions.update({labels[i]: repr(settings[i]) for i in sampled})
        fixed.update({labels[i]: float(settings[i]) for i in given})
        if None in settings:
            if sampled:
                parameters.append(Parameter(key, signal, "signal", settings[None], np.array(key)))
            return Slot(key, np.array(fixed.get(key, 0.0)), None)
        if sampled:
            prior = joint_prior([settings[i] for i in sampled]) if key == DISTANCE else settings[sampled[0]]
            flat = np.array([labels[i] for i in sampled])
            parameters.append(Parameter(key, signal, "signal", prior, flat, np.array(sampled)))
        sources = np.zeros(len(names), int)
        sources[np.array(sampled + given)] = np.arange(len(settings))
        return Slot(key, np.array([fixed[labels[i]] for i in given]), sources)

    ranged = [signal for signal in signals if signal.distances is not None]
    distances = {DISTANCE: slot(DISTANCE, DISTANCE, dict(enumerate(_distances(ranged, pulsars))))} if ranged else {}
    sources = []
    for signal in signals:
        refuse_unknown(signal.pulsars or (), names, f"pulsar in {signal.name},")
        members = np.isin(names, signal.pulsars or names)
        slots = {
            name: slot(signal.key(name), signal.name, _settings(signal, name, names, members))
            for name in signal.parameters
        }
        sources.append(Source(signal, members, positions, slots | (distances if signal in ranged else {})))
    return Placed(tuple(sources), tuple(parameters), descriptions, fixed)


def _settings(signal: Signal, name: str, names: Sequence[str], members: np.ndarray) -> dict[int | None, Any]:
    setting = signal.parameters[name]
    if name not in signal.per_pulsar:
        return {None: setting}
    indices = np.flatnonzero(members).tolist()
    if not isinstance(setting, Mapping):
        return dict.fromkeys(indices, setting)
    if missing := [names[i] for i in indices if names[i] not in setting]:
        raise InputError(f"{signal.name}: {name} is fixed by pulsar, but has no value for {missing[0]}")
    return {i: setting[names[i]] for i in indices}


def _distances(signals: Sequence[Signal], pulsars: Sequence[Pulsar]) -> list[DistancePrior | float]:
    """Each pulsar's fixed distance or its prior: as the binaries give it, or else from the pulsar's own data."""
    given: dict[str, DistancePrior | float] = {}
    for signal in signals:
        for name, setting in (signal.distances or {}).items():
            if given.setdefault(name, setting) != setting:
                raise InputError(f"{signal.name}: {name} has another distance in another binary, but can have only one")
    refuse_unknown(given, [pulsar.name for pulsar in pulsars], "pulsar in distances,")
    guessed = []
    for pulsar in pulsars:
        if pulsar.name not in given:
            with inside(describe(pulsar)):
                if pulsar.distance is None or np.shape(pulsar.distance) != (2,):
                    raise InputError("the pulsar term needs its distance and error; give them in `distances`")
                given[pulsar.name] = distance_prior("normal", *pulsar.distance)
            if pulsar.source and tuple(pulsar.distance) == PLACEHOLDER:
                guessed.append(pulsar.name)
    if guessed:
        warnings.warn(
            f"{len(guessed)} of the pulsars, such as {guessed[0]}, have the placeholder distance of 1 +- 0.2 kpc; "
            "give real ones in `distances`",
            InputWarning,
            stacklevel=2,
        )
    return [given[pulsar.name] for pulsar in pulsars]
