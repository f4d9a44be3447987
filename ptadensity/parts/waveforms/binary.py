"""The continuous wave of an evolving circular binary, in the conventions of enterprise_extensions.

With x = t / tau, where tau is the time left until the merger, the orbital frequency is omega (1 - x)^(-3/8), the
amplitude goes as (1 - x)^(1/8), and the orbital phase is (8/5) omega tau (1 - (1 - x)^(5/8)). Written with log1p and
expm1, none of these cancels, whether x is 1e-10 or near 1.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity._base.errors import InputError
from ptadensity.parts.priors.basic import uniform
from ptadensity.parts.priors.distances import Distances, check_distances
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.spectra import Scalar
from ptadensity.parts.waveforms.antenna import COSINE, FULL_TURN, HALF_TURN, STRAIN, antenna
from ptadensity.parts.waveforms.signals import EPOCH_MJD, ByTime, Signal, SignalSetting, Site, extent
from ptadensity.parts.waveforms.trigonometry import sincos

LN10 = math.log(10)
LIGHT = 299792458.0  # m/s
SUN = 1.3271244e20 / LIGHT**3  # s
KILOPARSEC = 3.0856775814913673e19 / LIGHT  # s
# The formulas count from a binary of 1e9 suns at 10 nHz and 100 Mpc, so that their exponents are small.
OMEGA = math.pi * 1e-8  # of the orbit, rad/s
MASS = 1e9 * SUN
LOG_TAU = math.log(5 / 256 * MASS ** (-5 / 3) * OMEGA ** (-8 / 3))
REFERENCE_STRAIN = 2 * MASS ** (5 / 3) * OMEGA ** (2 / 3) / (1e5 * KILOPARSEC)
CHIRP_ROOM = 1.25  # the basis reaches this many times the prior's highest frequency
LATEST = 1 - 1e-6  # x stops here, past where the prior is zero, so that no value or gradient is NaN

Values = TypeVar("Values", Array, np.ndarray)

FREQUENCY = uniform(-9, math.log10(3e-8))
CHIRP_MASS = uniform(7, 10)
RANGES = {
    "log10_fgw": (-11, -6.1),
    "log10_mc": (0, 12),
    "log10_h": (-math.inf, -8),
    "log10_dist": (-3, 6),
    "cos_gwtheta": (-1, 1),
    "cos_inc": (-1, 1),
    "distance": (0, math.inf),
}


def continuous_wave(
    *,
    log10_fgw: SignalSetting = FREQUENCY,
    log10_mc: SignalSetting = CHIRP_MASS,
    log10_h: SignalSetting | None = None,
    log10_dist: SignalSetting | None = None,
    cos_gwtheta: SignalSetting = COSINE,
    gwphi: SignalSetting = FULL_TURN,
    cos_inc: SignalSetting = COSINE,
    psi: SignalSetting = HALF_TURN,
    phase0: SignalSetting = FULL_TURN,
    p_phase: SignalSetting = HALF_TURN,
    pulsar_term: bool = True,
    distances: Distances | None = None,
    reference_mjd: float = EPOCH_MJD,
    name: str = "cw",
) -> Signal:
    """The delay that an evolving circular binary causes: its pulsar term less its Earth term.

        delay(t) = s(f(t - L (1 - cos mu)), phase0 + 2 p_phase) - s(f(t), phase0)

        s(f, start) = h / (2 pi f0) (f0 / f)^(1/3) [(1 + cos_inc^2) (F+ cos 2 psi - Fx sin 2 psi) sin Phi
                                                    + 2 cos_inc (F+ sin 2 psi + Fx cos 2 psi) cos Phi]

        Phi = start + 2 pi (the integral of that term's f from 0 to t)
        f(t) = f0 (1 - t / tau)^(-3/8),    tau = (5/256) M^(-5/3) (pi f0)^(-8/3),    h = 2 M^(5/3) (pi f0)^(2/3) / D

    Here G = c = 1, and t counts from `reference_mjd`. L is the pulsar's distance, mu its angle from the source, and F+
    and Fx its antenna patterns. Each parameter takes a prior, or a number that fixes it. Angles are in radians.

    Args:
        log10_fgw: f0, the wave's frequency at `reference_mjd`, Hz; by default from 1 to 30 nHz.
        log10_mc: M, the chirp mass, in solar masses; by default from 1e7 to 1e10.
        log10_h: h, the strain; by default from 1e-18 to 1e-11.
        log10_dist: D, the luminosity distance, Mpc, in place of the strain.
        cos_gwtheta: The cosine of the source's polar angle, which is the sine of its declination.
        gwphi: Its right ascension.
        cos_inc: The cosine of the inclination.
        psi: The polarization angle.
        phase0: The wave's phase at `reference_mjd`, which is twice the orbit's.
        p_phase: By how much the orbital phase in each pulsar's term differs from the Earth term's, at that date.
            `{pulsar: number}` fixes it for each.
        pulsar_term: False leaves the Earth term alone, with no parameters for the pulsars.
        distances: By pulsar, a `distance_prior` or a fixed distance in kpc. The others have a normal prior from
            their own `distance`. All binaries of a model share one distance for each pulsar.
        reference_mjd: The date at which the Earth term has the given frequency, strain and phase; by default
            MJD 53000. It is enterprise_extensions' `tref`, in days.
        name: The prefix of the parameters' names.

    Example:
        >>> import ptadensity as pta
        >>> targeted = pta.continuous_wave(cos_gwtheta=0.68, gwphi=0.62, log10_fgw=-7.8, pulsar_term=False)
        >>> [name for name, setting in targeted.parameters.items() if isinstance(setting, pta.Prior)]
        ['log10_mc', 'log10_h', 'cos_inc', 'psi', 'phase0']
    """
    if log10_h is not None and log10_dist is not None:
        raise InputError(f"{name}: give the amplitude as log10_h or as log10_dist, not both")
    if not isinstance(pulsar_term, bool):
        raise InputError(f"{name}: pulsar_term must be true or false, not {pulsar_term!r}")
    if not pulsar_term and (distances or p_phase is not HALF_TURN):
        raise InputError(f"{name}: without the pulsar term, p_phase and distances have no effect")
    parameters: dict[str, SignalSetting] = {"log10_fgw": log10_fgw, "log10_mc": log10_mc}
    if log10_dist is None:
        parameters["log10_h"] = STRAIN if log10_h is None else log10_h
    else:
        parameters["log10_dist"] = log10_dist
    parameters |= {"cos_gwtheta": cos_gwtheta, "gwphi": gwphi, "cos_inc": cos_inc, "psi": psi, "phase0": phase0}
    _, top = extent(log10_fgw, f"{name}: log10_fgw")
    lowest, highest = RANGES["log10_fgw"]
    top = min(max(top, lowest), highest)  # so that `Signal` refuses the frequency, and not the band that it implies
    symmetric = _turns(psi, math.pi) and _turns(phase0, 2 * math.pi)
    return Signal(
        name=name,
        delay=binary_delay,
        parameters=parameters | ({"p_phase": p_phase} if pulsar_term else {}),
        per_pulsar=("p_phase",) if pulsar_term else (),
        max_frequency=CHIRP_ROOM * 10**top,
        reference_mjd=reference_mjd,
        distances=check_distances(distances or {}) if pulsar_term else None,
        ranges=RANGES,
        reach=_reach,
        pulsar_phase="p_phase" if pulsar_term and _turns(p_phase, math.pi) else None,
        symmetry={"psi": math.pi / 2, "phase0": math.pi} if symmetric else {},
        folds=_folds if symmetric else None,
        recipe=Recipe(continuous_wave, {"pulsar_term": pulsar_term, "reference_mjd": reference_mjd}),
    )


def binary_delay(
    times: ByTime,
    pulsar: Site,
    *,
    log10_fgw: Scalar,
    log10_mc: Scalar,
    cos_gwtheta: Scalar,
    gwphi: Scalar,
    cos_inc: Scalar,
    psi: Scalar,
    phase0: Scalar,
    log10_h: Scalar | None = None,
    log10_dist: Scalar | None = None,
    p_phase: Scalar | None = None,
    distance: Scalar | None = None,
) -> ByTime:
    """The delay of `continuous_wave`, s, at times in seconds from the reference time.

    Without the pulsar's `distance` (kpc), it is the Earth term's.
    """
    log_omega = LN10 * (log10_fgw + 8)  # ln(omega / OMEGA)
    log_tau = _log_tau(log10_fgw, log10_mc)
    if log10_dist is not None:
        log10_h = _log10_strain_at(log10_dist, log10_mc, log10_fgw)
    assert log10_h is not None
    scale = 1e-14 / (2 * OMEGA) * jnp.exp(LN10 * (log10_h + 14) - log_omega)  # h / (2 pi f0)
    plus, cross, separation = antenna(pulsar.position, cos_gwtheta, gwphi)
    sine_amplitude = scale * (1 + cos_inc**2) * (plus * jnp.cos(2 * psi) - cross * jnp.sin(2 * psi))
    cosine_amplitude = scale * 2 * cos_inc * (plus * jnp.sin(2 * psi) + cross * jnp.cos(2 * psi))

    def term(stretch: Scalar | float, start: Scalar) -> ByTime:
        """The wave that had the phase `start` when exp(stretch) times as long was left until the merger."""
        tau = jnp.exp(log_tau + stretch)
        log_left = jnp.log1p(-jnp.minimum(times / tau, LATEST))  # ln(1 - x)
        phase = -16 / 5 * OMEGA * jnp.exp(log_omega - 3 / 8 * stretch) * tau * jnp.expm1(5 / 8 * log_left)
        # The starting phase is applied to the two amplitudes, so that many of them share one pass over the times.
        of_sine = sine_amplitude * jnp.cos(start) - cosine_amplitude * jnp.sin(start)
        of_cosine = sine_amplitude * jnp.sin(start) + cosine_amplitude * jnp.cos(start)
        sine, cosine = sincos(phase)
        return jnp.exp((stretch + log_left) / 8) * (of_sine * sine + of_cosine * cosine)

    if distance is None or p_phase is None:
        return -term(0.0, phase0)
    lag = KILOPARSEC * jnp.exp(-log_tau) * distance * separation  # L (1 - cos mu) / tau
    return term(jnp.log1p(lag), phase0 + 2 * p_phase) - term(0.0, phase0)


def log10_strain(values: Mapping[str, Values]) -> Values:
    """log10 h from a binary's parameters, whichever amplitude they hold."""
    if "log10_dist" not in values:
        return values["log10_h"]
    return _log10_strain_at(values["log10_dist"], values["log10_mc"], values["log10_fgw"])


def _log10_strain_at(log10_dist: Values, log10_mc: Values, log10_fgw: Values) -> Values:
    scaling = 5 / 3 * (log10_mc - 9) + 2 / 3 * (log10_fgw + 8) - (log10_dist - 2)
    return math.log10(REFERENCE_STRAIN) + scaling


def _log_tau(log10_fgw: Scalar, log10_mc: Scalar) -> Scalar:
    """ln(the time from the reference time until the merger / s)."""
    return LOG_TAU - LN10 * (5 / 3 * (log10_mc - 9) + 8 / 3 * (log10_fgw + 8))


def _reach(time: float, *, log10_fgw: Scalar, log10_mc: Scalar, **others: Scalar) -> Scalar:
    """The wave's frequency at that time, Hz; inf past the merger."""
    x = time * jnp.exp(-_log_tau(log10_fgw, log10_mc))
    return jnp.where(x < LATEST, 10**log10_fgw * (1 - jnp.minimum(x, LATEST)) ** (-3 / 8), jnp.inf)


def _folds(*, psi: Array, phase0: Array, **others: Array) -> Mapping[str, Array]:
    """The angles that stay as they are when psi turns by pi / 2 and phase0 by pi."""
    return {"phase0 + 2 psi": phase0 + 2 * psi, "phase0 - 2 psi": phase0 - 2 * psi}


def _turns(setting: SignalSetting, period: float) -> bool:
    """Whether the prior is uniform all the way round."""
    return math.isclose(getattr(setting, "period", None) or 0, period, rel_tol=1e-9)
