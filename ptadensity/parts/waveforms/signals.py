"""Deterministic signals: a waveform, and the priors of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.checks import checked_index, finite_number, refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity._base.units import DAY
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.priors.distances import Distances
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.settings import copied_settings
from ptadensity.pulsars.pulsar import Pulsar, check_name

EPOCH_MJD = 53000
EPOCH = EPOCH_MJD * DAY  # a waveform's zero of time, which keeps float32 times to a minute
HIGHEST_BAND = 1e-6  # Hz
DATES = (3e4, 1e5)  # MJD: a time outside these is in other units

# A prior, or a fixed value: one number, or one for each pulsar by name.
SignalSetting = Prior | float | Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]
ByTime = Float[Array, " times"]


class Site(NamedTuple):
    """What a waveform knows of a pulsar."""

    position: Float[Array, "3"]  # unit vector
    radio_frequencies: ByTime | None  # MHz; None in the Fourier basis, or if the data have none
    columns: Float[Array, "times columns"] | None = None  # what the signal's `columns` gave


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal:
    """One deterministic term of a model: a waveform, and the priors of its parameters.

    Make one with `continuous_wave`, `exponential_dip`, `solar_wind` and the like, or with `custom_signal`, which
    describes the first fields.

    Attributes:
        reference_mjd: The date from which `delay` and `reach` count their times.
        distances: None, or `delay` also takes the pulsar's `distance` (kpc), and these override its priors.
        ranges: The values within which each parameter means something.
        reach: `(time, **shared parameters)` to the highest frequency until that time, Hz; inf past a merger.
        pulsar_phase: A periodic parameter of each pulsar, in which the delay is a constant plus one sinusoid.
        symmetry: Steps of periodic parameters, each half a period, that together leave the delay as it is.
        folds: `(**shared parameters)` to angles, by name, that the symmetry leaves as they are.
        columns: A NumPy function from a `Pulsar` to (toas, columns) numbers that `delay` needs at each TOA.
        prefixed: Whether the parameters' names start with the signal's.
        recipe: How a built-in signal was made.

    Example:
        >>> import ptadensity as pta
        >>> signal = pta.continuous_wave()
        >>> signal.name, signal.per_pulsar
        ('cw', ('p_phase',))
    """

    name: str
    delay: Callable[..., Array]
    parameters: Mapping[str, SignalSetting]
    per_pulsar: tuple[str, ...] = ()
    pulsars: tuple[str, ...] | None = None
    max_frequency: float | None = None
    chromatic_index: float = 0.0
    reference_mjd: float = EPOCH_MJD
    distances: Distances | None = None
    ranges: Ranges = field(default_factory=dict)
    reach: Callable[..., Array] | None = None
    pulsar_phase: str | None = None
    symmetry: Mapping[str, float] = field(default_factory=dict)
    folds: Callable[..., Mapping[str, Array]] | None = None
    columns: Callable[[Pulsar], np.ndarray] | None = None
    prefixed: bool = True
    recipe: Recipe | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_name(self.name, "signal")
        refuse_unknown(self.per_pulsar, self.parameters, "per-pulsar parameter")
        checked_index(self.chromatic_index, self.name)
        date = finite_number(self.reference_mjd, f"{self.name}: reference_mjd")
        if date != 0 and not DATES[0] <= date <= DATES[1]:  # 0 is the default of enterprise_extensions
            raise InputError(
                f"{self.name}: reference_mjd must be an MJD between {DATES[0]:g} and {DATES[1]:g}, or 0, not {date:g}; "
                "divide a time in seconds, such as enterprise's tref, by 86400"
            )
        for name, setting in self.parameters.items():
            check_name(name, "parameter")
            if isinstance(setting, Prior):
                if setting.hyperpriors:
                    raise InputError(f"{self.name}: {name} cannot have a population prior; those are for noise")
            elif isinstance(setting, Mapping) and name in self.per_pulsar:
                for pulsar, value in setting.items():
                    finite_number(value, f"{self.name}: {name} of {pulsar}")
            else:
                finite_number(setting, f"{self.name}: {name}, unless it is a prior,")
        with inside(self.name):
            bounded = self.parameters.keys() & self.ranges.keys()
            check_ranges({name: extent(self.parameters[name], name) for name in bounded}, self.ranges)
        band = self.max_frequency
        if band is not None and not 0 < finite_number(band, f"{self.name}: max_frequency") <= HIGHEST_BAND:
            raise InputError(f"{self.name}: the band must end between 0 and {HIGHEST_BAND:g} Hz, not at {band:g}")
        object.__setattr__(self, "parameters", copied_settings(self.parameters))

    def key(self, parameter: str) -> str:
        """Its name in `theta`."""
        return f"{self.name}_{parameter}" if self.prefixed else parameter

    @property
    def is_shared(self) -> bool:
        """Whether it may tie several pulsars together."""
        is_lone = self.pulsars is not None and len(self.pulsars) == 1
        return not is_lone and (self.prefixed or set(self.per_pulsar) != set(self.parameters))

    @property
    def is_linear(self) -> bool:
        """Whether its delay is a sum of fixed columns times its parameters, so that its likelihood has one peak."""
        return isinstance(self.delay, partial) and self.delay.func is linear_delay

    @property
    def reference_time(self) -> float:
        """`reference_mjd` in seconds from the epoch."""
        return (float(self.reference_mjd) - EPOCH_MJD) * DAY


def custom_signal(
    delay: Callable[..., Array],
    parameters: Mapping[str, SignalSetting],
    *,
    name: str,
    max_frequency: float | None = None,
    per_pulsar: Sequence[str] = (),
    pulsars: Sequence[str] | None = None,
    chromatic_index: float = 0.0,
) -> Signal:
    """Your own waveform. At a TOA with the time t and the radio frequency nu, it adds to the residual

        delay(t, pulsar, **parameters) (1400 MHz / nu)^chromatic_index

    Args:
        delay: A JAX function `(times, pulsar, **parameters)` to the delay at each time, s. Times are seconds since
            MJD 53000, and need not be TOAs, so each delay must depend on its own time alone. `pulsar.position` is a
            unit vector. Without `max_frequency`, there is also `pulsar.radio_frequencies`, MHz.
        parameters: A prior or a fixed number for each. `{pulsar: number}` fixes one that is `per_pulsar`.
        name: The prefix of the parameters' names.
        max_frequency: The highest frequency that the priors allow, Hz. With it, the signal is carried in a Fourier
            basis, and must be smooth from a quarter of the span before the first TOA to as long after the last.
            Without it, the signal is evaluated at every TOA, which is slower but takes any shape.
        per_pulsar: The parameters that each pulsar has for itself.
        pulsars: The names of those that see the signal; by default all.
        chromatic_index: The delay is multiplied by (1400 MHz / nu)^index.

    Example:
        >>> import jax.numpy as jnp
        >>> import ptadensity as pta
        >>> year = 365.25 * 86400
        >>> def annual(times, pulsar, log10_size, phase):
        ...     return 10**log10_size * jnp.sin(2 * jnp.pi * times / year + phase)
        >>> priors = {"log10_size": pta.uniform(-9, -5), "phase": pta.periodic(0, 2 * jnp.pi)}
        >>> signal = pta.custom_signal(annual, priors, name="annual", max_frequency=1 / year, per_pulsar=["phase"])
        >>> signal.per_pulsar
        ('phase',)
    """
    if not callable(delay) or not isinstance(parameters, Mapping):
        raise InputError(f"{name}: expected a function, and a dictionary of its parameters")
    if isinstance(pulsars, str) or isinstance(per_pulsar, str) or (pulsars is not None and not len(pulsars)):
        raise InputError(f"{name}: pulsars and per_pulsar must be lists of names, and pulsars not an empty one")
    return Signal(
        name=name,
        delay=delay,
        parameters=parameters,
        per_pulsar=tuple(per_pulsar),
        pulsars=None if pulsars is None else tuple(pulsars),
        max_frequency=max_frequency,
        chromatic_index=chromatic_index,
    )


def linear_delay(keys: Sequence[str], times: ByTime, pulsar: Site, **values: Array) -> ByTime:
    """The sum of a signal's `columns`, each times the parameter with that place among the `keys`."""
    assert pulsar.columns is not None
    return jnp.sum(pulsar.columns * jnp.stack([values[key] for key in keys]), axis=1)


def check_ranges(extents: Ranges, ranges: Ranges) -> None:
    """Refuse a parameter whose least or greatest value, in `extents`, lies outside its range."""
    for name in extents.keys() & ranges.keys():
        least, greatest = extents[name]
        low, high = ranges[name]
        if least < low or greatest > high:
            raise InputError(
                f"{name} must stay within [{low:g}, {high:g}], but reaches {least if least < low else greatest:g}"
            )


def extent(setting: SignalSetting, name: str) -> tuple[float, float]:
    """The least and the greatest value of a parameter of the whole array."""
    return setting.support if isinstance(setting, Prior) else (finite_number(setting, name),) * 2
