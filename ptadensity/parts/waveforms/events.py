"""Chromatic events in one pulsar, which are evaluated at its TOAs alone.

Each is multiplied by (1400 MHz / nu)^index. An index with a prior is sampled, as `<name>_idx`. Each other parameter
takes a prior or a number too.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY, YEAR
from ptadensity.parts.bases.fourier import chromatic_factor
from ptadensity.parts.priors.basic import Prior, uniform
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.spectra import Scalar
from ptadensity.parts.waveforms.antenna import FULL_TURN
from ptadensity.parts.waveforms.signals import DATES, EPOCH, EPOCH_MJD, ByTime, Signal, SignalSetting, Site
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.solar_system import radio_frequencies

DEPTH, RECOVERY, WIDTH = uniform(-10, -2), uniform(0, 2.5), uniform(0, 3)
RANGES = {
    "log10_Amp": (-math.inf, -1),
    "idx": (-10, 20),
    **dict.fromkeys(["t0", "epoch"], DATES),
    **dict.fromkeys(["log10_tau", "log10_tau_pre", "log10_tau_post", "log10_sigma"], (-2, 5)),
}


def exponential_dip(
    pulsar: str,
    *,
    t0: SignalSetting,
    log10_Amp: SignalSetting = DEPTH,
    log10_tau: SignalSetting = RECOVERY,
    index: float | Prior = 2,
    name: str | None = None,
) -> Signal:
    """A sudden chromatic dip in one pulsar's residuals, from which they recover.

        delay(t) = -Amp exp(-(t - t0) / tau) (1400 MHz / nu)^index  from t0 on, and 0 before

    Args:
        pulsar: The pulsar's name.
        t0: The MJD of the dip. This and the next three take a prior, or a number that fixes them.
        log10_Amp: log10(Amp / s); by default from -10 to -2.
        log10_tau: log10(tau / days); by default from 0 to 2.5.
        index: The chromatic index, which is 2 for a change of the dispersion measure. Sampled, it is `<name>_idx`.
        name: The prefix of the parameters' names; by default `<pulsar>_dip`. Several dips each need their own.

    Example:
        >>> import ptadensity as pta
        >>> pta.exponential_dip("J1713+0747", t0=pta.uniform(57490, 57530), index=1).name
        'J1713+0747_dip'
    """
    parameters = {"log10_Amp": log10_Amp, "t0": t0, "log10_tau": log10_tau}
    return _event(exponential_dip, _dip, "dip", pulsar, parameters, index, name)


def exponential_cusp(
    pulsar: str,
    *,
    t0: SignalSetting,
    log10_Amp: SignalSetting = DEPTH,
    log10_tau_pre: SignalSetting = RECOVERY,
    log10_tau_post: SignalSetting | None = None,
    sign_param: SignalSetting = -1,
    index: float | Prior = 2,
    name: str | None = None,
) -> Signal:
    """A delay that grows exponentially until `t0`, and then decays. The other arguments are `exponential_dip`'s.

        delay(t) = sign Amp exp(-|t - t0| / tau) (1400 MHz / nu)^index

    Args:
        log10_tau_pre: log10(tau / days) before t0; by default from 0 to 2.5.
        log10_tau_post: The same after it. By default the cusp is symmetric.
        sign_param: Its sign is that of the delay. `uniform(-1, 1)` allows both.
        name: By default `<pulsar>_cusp`.

    >>> import ptadensity as pta
    >>> list(pta.exponential_cusp("J1713+0747", t0=57510, index=pta.uniform(0, 4)).parameters)
    ['idx', 'log10_Amp', 't0', 'sign_param', 'log10_tau_pre']
    """
    parameters = {"log10_Amp": log10_Amp, "t0": t0, "sign_param": sign_param, "log10_tau_pre": log10_tau_pre}
    parameters |= {} if log10_tau_post is None else {"log10_tau_post": log10_tau_post}
    return _event(exponential_cusp, _cusp, "cusp", pulsar, parameters, index, name)


def gaussian_bump(
    pulsar: str,
    *,
    epoch: SignalSetting,
    log10_Amp: SignalSetting = DEPTH,
    log10_sigma: SignalSetting = WIDTH,
    sign_param: SignalSetting = 1,
    index: float | Prior = 2,
    name: str | None = None,
) -> Signal:
    """A smooth rise and fall of the delay. The other arguments are `exponential_cusp`'s.

        delay(t) = sign Amp exp(-(t - epoch)^2 / 2 sigma^2) (1400 MHz / nu)^index

    Args:
        epoch: The MJD of its peak.
        log10_sigma: log10(sigma / days); by default from 0 to 3.
        name: By default `<pulsar>_bump`.

    >>> import ptadensity as pta
    >>> pta.gaussian_bump("J1603-7202", epoch=pta.uniform(53800, 54000)).name
    'J1603-7202_bump'
    """
    parameters = {"log10_Amp": log10_Amp, "epoch": epoch, "log10_sigma": log10_sigma, "sign_param": sign_param}
    return _event(gaussian_bump, _bump, "bump", pulsar, parameters, index, name)


def annual_sinusoid(
    pulsar: str,
    *,
    log10_Amp: SignalSetting = DEPTH,
    phase: SignalSetting = FULL_TURN,
    index: float | Prior = 2,
    name: str | None = None,
) -> Signal:
    """A yearly change of the delay. The other arguments are `exponential_dip`'s.

        delay(t) = Amp sin(2 pi t / yr + phase) (1400 MHz / nu)^index,    with t from MJD 0

    Args:
        phase: Radians; by default anywhere in a turn.
        name: By default `<pulsar>_annual`.

    >>> import ptadensity as pta
    >>> list(pta.annual_sinusoid("J0613-0200").parameters)
    ['log10_Amp', 'phase']
    """
    return _event(annual_sinusoid, _annual, "annual", pulsar, {"log10_Amp": log10_Amp, "phase": phase}, index, name)


def _event(
    constructor: Callable[..., Signal],
    shape: Callable[..., ByTime],
    kind: str,
    pulsar: str,
    parameters: Mapping[str, SignalSetting],
    index: float | Prior,
    name: str | None,
) -> Signal:
    if not isinstance(pulsar, str):
        raise InputError(f"a {kind} needs the name of one pulsar, not {pulsar!r}")
    name = f"{pulsar}_{kind}" if name is None else name
    recipe = Recipe(constructor, {"pulsar": pulsar, "index": index})
    signal = partial(Signal, name=name, pulsars=(pulsar,), ranges=RANGES, recipe=recipe)
    if isinstance(index, Prior):
        return signal(delay=partial(_with_index, shape), parameters={"idx": index, **parameters}, columns=_log_ratios)
    return signal(delay=shape, parameters=parameters, chromatic_index=index)


def _log_ratios(pulsar: Pulsar) -> Float[np.ndarray, "toas 1"]:
    return np.log(chromatic_factor(1, radio_frequencies(pulsar, "a chromatic event")))[:, None]


def _with_index(shape: Callable[..., ByTime], times: ByTime, pulsar: Site, *, idx: Scalar, **others: Scalar) -> ByTime:
    assert pulsar.columns is not None
    return shape(times, pulsar, **others) * jnp.exp(idx * pulsar.columns[:, 0])


def _days_since(mjd: Scalar, times: ByTime) -> ByTime:
    return times / DAY - (mjd - EPOCH_MJD)


def _dip(times: ByTime, pulsar: Site, *, log10_Amp: Scalar, t0: Scalar, log10_tau: Scalar) -> ByTime:
    days = _days_since(t0, times)
    return jnp.where(days >= 0, -(10**log10_Amp) * jnp.exp(-jnp.maximum(days, 0) / 10**log10_tau), 0)


def _cusp(
    times: ByTime,
    pulsar: Site,
    *,
    log10_Amp: Scalar,
    t0: Scalar,
    sign_param: Scalar,
    log10_tau_pre: Scalar,
    log10_tau_post: Scalar | None = None,
) -> ByTime:
    days = _days_since(t0, times)
    log10_tau = log10_tau_pre if log10_tau_post is None else jnp.where(days < 0, log10_tau_pre, log10_tau_post)
    return jnp.sign(sign_param) * 10**log10_Amp * jnp.exp(-jnp.abs(days) / 10**log10_tau)


def _bump(
    times: ByTime, pulsar: Site, *, log10_Amp: Scalar, epoch: Scalar, log10_sigma: Scalar, sign_param: Scalar
) -> ByTime:
    return jnp.sign(sign_param) * 10**log10_Amp * jnp.exp(-((_days_since(epoch, times) / 10**log10_sigma) ** 2) / 2)


def _annual(times: ByTime, pulsar: Site, *, log10_Amp: Scalar, phase: Scalar) -> ByTime:
    return 10**log10_Amp * jnp.sin(2 * jnp.pi * (times / YEAR + EPOCH / YEAR % 1) + phase)
