"""The solar wind: its mean density, and that density's variations.

A spherical wind with n electrons in a cm^3 at 1 AU delays a TOA by n g. With the Earth at a distance R from the Sun,
and the angle theta between the Sun and the pulsar,

    g = (4148.808 s MHz^2 / nu^2) (AU / pc) (AU / R) (pi - theta) / sin(theta).

Both parts add to any wind in the par file.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import increasing
from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY
from ptadensity.parts.bases.fourier import WIND_UNIT
from ptadensity.parts.fourier_processes import Frequencies, Options, red_noise
from ptadensity.parts.priors.basic import uniform
from ptadensity.parts.process_arguments import check_pulsar_names
from ptadensity.parts.processes import Process
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.settings import copied_settings
from ptadensity.parts.spectra import ByFrequency, Scalar, Setting, Spectrum, highest, power_law
from ptadensity.parts.waveforms.signals import DATES, Signal, SignalSetting, linear_delay
from ptadensity.pulsars.pulsar import Pulsar, check_rows
from ptadensity.pulsars.solar_system import solar_wind_delays

DENSITY, AMPLITUDE, INDEX = uniform(0, 30), uniform(-10, 1), uniform(-4, 4)
HIGHEST_AMPLITUDE = 2.0
POWER_LAW = power_law(log10_A=-14).log_variance


def solar_wind(
    *,
    n_earth: SignalSetting = DENSITY,
    by_pulsar: bool = False,
    edges: Sequence[float] | None = None,
    pulsars: Sequence[str] | None = None,
    name: str = "n_earth",
) -> Signal:
    """The delay of the mean solar wind. It needs the columns `sunssb`, `planetssb`, `pos_t` and `freqs`.

    Args:
        n_earth: The density at 1 AU, cm^-3: a prior, by default from 0 to 30, or a number. With `by_pulsar`, also
            `{pulsar: number}`.
        by_pulsar: Whether each pulsar has its own density, `<pulsar>_<name>`. By default they share one.
        edges: MJDs, between which the density has its own values, `<name>_<k>` from k = 0. They must hold every TOA.
        pulsars: The names of those that see the wind; by default all.
        name: That of the parameter.

    >>> import ptadensity as pta
    >>> list(pta.solar_wind(edges=[53000, 56000, 60000]).parameters)
    ['n_earth_0', 'n_earth_1']
    """
    if not isinstance(by_pulsar, bool):
        raise InputError(f"{name}: by_pulsar must be true or false, not {by_pulsar!r}")
    dates = None if edges is None else tuple(increasing(edges, f"{name}: edges").tolist())
    if dates and not DATES[0] <= dates[0] < dates[-1] <= DATES[1]:
        raise InputError(f"{name}: edges must be MJDs, not {dates[0]:g} to {dates[-1]:g}; divide seconds by 86400")
    keys = (name,) if dates is None else tuple(f"{name}_{k}" for k in range(len(dates) - 1))
    return Signal(
        name=name,
        delay=partial(linear_delay, keys),
        parameters=dict.fromkeys(keys, n_earth),
        per_pulsar=keys if by_pulsar else (),
        pulsars=check_pulsar_names(pulsars, name),
        columns=partial(wind_columns, dates),
        prefixed=False,
        recipe=Recipe(solar_wind, {"n_earth": copied_settings(n_earth), "by_pulsar": by_pulsar, "edges": dates}),
    )


def wind_columns(edges: tuple[float, ...] | None, pulsar: Pulsar) -> Float[np.ndarray, "toas bins"]:
    """g in the column of each TOA's bin."""
    delays = solar_wind_delays(pulsar)[:, None]
    if edges is None:
        return delays
    bins = np.searchsorted(edges, pulsar.toas / DAY, side="right") - 1
    outside = (bins < 0) | (bins > len(edges) - 2)
    check_rows(outside, f"the solar wind's bins, from MJD {edges[0]:g} to {edges[-1]:g}, miss the TOA", pulsar)
    return delays * (bins[:, None] == np.arange(len(edges) - 1))


def solar_wind_noise(
    *,
    log10_A: Setting = AMPLITUDE,
    gamma: Setting = INDEX,
    frequencies: Frequencies = None,
    name: str = "gp_sw",
    **options: Unpack[Options],
) -> Process:
    """Variations of the solar wind's density that each pulsar has for itself: g times a power law in cm^-3.

    It needs the columns that `solar_wind` does. Its `components` are the density's coefficients times 1e-8 s cm^3.

    Args:
        log10_A: As in `power_law`; by default from -10 to 1.
        gamma: Likewise; by default from -4 to 4.
        frequencies: As for `red_noise`, like the other arguments. enterprise_extensions has `spacing="log"`.

    >>> import ptadensity as pta
    >>> pta.solar_wind_noise(cadence_days=60, spacing="log", span="pulsar").name
    'gp_sw'
    """
    spectrum = Spectrum(_wind_power_law, {"gamma": gamma, "log10_A": log10_A}, custom=False, amplitude="log10_A")
    if (loudest := highest(log10_A)) > HIGHEST_AMPLITUDE:
        raise InputError(f"{name}: log10_A reaches {loudest:g}, above its limit of {HIGHEST_AMPLITUDE:g}")
    if options.get("inter_frequency"):
        raise InputError(f"{name}: the inter-frequency covariance is for achromatic noise alone")
    return replace(red_noise(spectrum, frequencies=frequencies, name=name, **options), solar_wind=True)


def _wind_power_law(frequencies: ByFrequency, span: Scalar, *, log10_A: Scalar, gamma: Scalar) -> ByFrequency:
    return POWER_LAW(frequencies, span, log10_A=log10_A + math.log10(WIND_UNIT), gamma=gamma)
