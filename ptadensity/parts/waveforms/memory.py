"""A burst with memory. No Fourier basis holds its sharp edge, so it is evaluated at every TOA."""

import math

import jax.numpy as jnp

from ptadensity._base.units import DAY
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.spectra import Scalar
from ptadensity.parts.waveforms.antenna import COSINE, FULL_TURN, HALF_TURN, STRAIN, antenna
from ptadensity.parts.waveforms.signals import DATES, EPOCH_MJD, ByTime, Signal, SignalSetting, Site

RANGES = {"t0": DATES, "log10_h": (-math.inf, -8), "cos_gwtheta": (-1, 1)}


def burst_with_memory(
    *,
    t0: SignalSetting,
    log10_h: SignalSetting = STRAIN,
    cos_gwtheta: SignalSetting = COSINE,
    gwphi: SignalSetting = FULL_TURN,
    gwpol: SignalSetting = HALF_TURN,
    name: str = "bwm",
) -> Signal:
    """The ramp in all pulsars that follows a burst with memory. It is the Earth term alone.

        delay(t) = h (F+ cos 2 gwpol + Fx sin 2 gwpol) max(t - t0, 0)

    F+ and Fx are the pulsar's antenna patterns. Each parameter takes a prior, or a number that fixes it.

    Args:
        t0: The MJD at which the burst reaches the Earth.
        log10_h: The log10 of h, the strain that stays; by default from -18 to -11.
        cos_gwtheta: The cosine of the source's polar angle, which is the sine of its declination.
        gwphi: Its right ascension, radians.
        gwpol: The polarization angle, radians.
        name: The prefix of the parameters' names.

    Example:
        >>> import ptadensity as pta
        >>> burst = pta.burst_with_memory(t0=pta.uniform(54000, 58000), log10_h=pta.uniform_amplitude(-17, -12))
        >>> list(burst.parameters)
        ['log10_h', 't0', 'cos_gwtheta', 'gwphi', 'gwpol']
    """
    parameters = {"log10_h": log10_h, "t0": t0, "cos_gwtheta": cos_gwtheta, "gwphi": gwphi, "gwpol": gwpol}
    return Signal(name=name, delay=_ramp, parameters=parameters, ranges=RANGES, recipe=Recipe(burst_with_memory))


def _ramp(
    times: ByTime, pulsar: Site, *, log10_h: Scalar, t0: Scalar, cos_gwtheta: Scalar, gwphi: Scalar, gwpol: Scalar
) -> ByTime:
    plus, cross, _ = antenna(pulsar.position, cos_gwtheta, gwphi)
    slope = 1e-14 * 10 ** (log10_h + 14) * (plus * jnp.cos(2 * gwpol) + cross * jnp.sin(2 * gwpol))
    return slope * jnp.maximum(times - (t0 - EPOCH_MJD) * DAY, 0)
