"""Wideband TOAs, each of which comes with a measurement of the DM.

The measurements are further rows of the data, after those of the TOAs. The timing model reaches them through its DM and
DMX columns. As in enterprise, no process or signal does. So that all rows are in seconds, a DM stands for the delay
that it gives at 1400 MHz.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY
from ptadensity.pulsars.fields import labels
from ptadensity.pulsars.pulsar import Pulsar, check_rows, describe

MEASURED, UNCERTAINTY, FRONTEND = "pp_dm", "pp_dme", "fe"  # flags
DISPERSION = 1 / 2.41e-4  # s MHz^2 per pc cm^-3, as in the timing packages
SECONDS_PER_DM = DISPERSION / 1400**2
COLUMN_TOLERANCE = 0.01  # of a column of the design matrix, relative to DISPERSION / nu^2
SAME_DM = 1e-9  # pc cm^-3
FARTHEST = 1.0  # pc cm^-3, from the timing model's DM

DmxBin = tuple[float, float, float]  # the first and the last MJD, and the DMX


class DmRows(NamedTuple):
    """A pulsar's DM measurements. Narrowband TOAs have none."""

    toas: Int[np.ndarray, " measurements"]  # the TOA that each belongs to
    residuals: Float[np.ndarray, " measurements"]  # less the timing model's DM, s
    uncertainties: Float[np.ndarray, " measurements"]  # s


def is_wideband(flags: Mapping[str, Any]) -> bool:
    return MEASURED in flags and bool((labels(flags[MEASURED]) != "").any())


def dm_rows(pulsar: Pulsar) -> DmRows:
    if not is_wideband(pulsar.flags):
        return DmRows(np.zeros(0, int), np.zeros(0), np.zeros(0))
    if pulsar.model_dm is None or np.shape(pulsar.model_dm) != np.shape(pulsar.toas):
        raise InputError(
            f"{describe(pulsar)}: these are wideband TOAs ({MEASURED} flags), which need the timing model's DM at each "
            "TOA: from a par file, from the dm and dmx of a feather file or an enterprise pulsar, or as model_dm"
        )
    has_dm = labels(pulsar.flags[MEASURED]) != ""
    residuals = _numbers(pulsar, MEASURED) - np.asarray(pulsar.model_dm, float)
    uncertainties = _numbers(pulsar, UNCERTAINTY)
    far = has_dm & ~(np.abs(residuals) < FARTHEST)
    check_rows(far, f"the flag {MEASURED} is no number within {FARTHEST:g} pc/cm^3 of the timing model's DM", pulsar)
    unusable = has_dm & ~(np.isfinite(uncertainties) & (uncertainties > 0))
    check_rows(unusable, f"the flag {UNCERTAINTY} is missing, or is no positive number,", pulsar)
    return DmRows(np.flatnonzero(has_dm), residuals[has_dm] * SECONDS_PER_DM, uncertainties[has_dm] * SECONDS_PER_DM)


def dm_design(pulsar: Pulsar) -> Float[np.ndarray, "measurements timing_parameters"]:
    """The design matrix of the DM measurements.

    Files need not name their columns. That of a DM or a DMX is known by its values: DISPERSION / nu^2, or zero.
    """
    toas = dm_rows(pulsar).toas
    if not len(toas):
        return pulsar.design_matrix[:0]
    if pulsar.radio_frequencies is None or np.shape(pulsar.radio_frequencies) != np.shape(pulsar.toas):
        raise InputError(f"{describe(pulsar)}: wideband TOAs need their radio frequencies")
    ratios = pulsar.design_matrix * np.asarray(pulsar.radio_frequencies)[:, None] ** 2 / DISPERSION
    is_dm = np.all((ratios == 0) | (np.abs(np.abs(ratios) - 1) < COLUMN_TOLERANCE), axis=0)
    signs = np.sign(ratios) * is_dm
    unfitted = np.isin(np.arange(len(signs)), toas) & ~signs.any(axis=1)
    check_rows(unfitted, "wideband TOAs need a fitted DMX, but no column of the design matrix is one", pulsar)
    _, firsts, bins = np.unique(signs[:, is_dm], axis=0, return_index=True, return_inverse=True)
    model_dm = np.asarray(pulsar.model_dm, float)
    astray = signs.any(axis=1) & ~(np.abs(model_dm - model_dm[firsts[bins.ravel()]]) < SAME_DM)
    check_rows(astray, "the DMX windows do not agree with the design matrix's columns", pulsar)
    return signs[toas] * SECONDS_PER_DM


def check_wideband(pulsar: Pulsar) -> None:
    dm_design(pulsar)


def all_design(pulsar: Pulsar) -> Float[np.ndarray, "rows timing_parameters"]:
    """A new array: the design matrix of the TOAs, over that of the DM measurements."""
    return np.asfortranarray(np.vstack([pulsar.design_matrix, dm_design(pulsar)]))


def all_residuals(pulsar: Pulsar, dm_jumps: Float[np.ndarray, " measurements"]) -> Float[np.ndarray, " rows"]:
    """The TOAs' residuals, and then those of the DM measurements with their jumps added, s."""
    return np.append(pulsar.residuals, dm_rows(pulsar).residuals + dm_jumps)


def with_all_residuals(pulsar: Pulsar, residuals: Float[np.ndarray, " rows"]) -> Pulsar:
    """The pulsar whose `all_residuals` without jumps are these."""
    of_toas, of_dms = np.split(residuals, [len(pulsar.toas)])
    if not len(of_dms):
        return replace(pulsar, residuals=of_toas)
    toas = dm_rows(pulsar).toas
    texts = np.full(len(of_toas), "", object)
    texts[toas] = list(map(repr, (np.asarray(pulsar.model_dm)[toas] + of_dms / SECONDS_PER_DM).tolist()))
    return replace(pulsar, residuals=of_toas, flags={**pulsar.flags, MEASURED: labels(texts)})


def model_dm_of(dm: float, bins: Iterable[DmxBin], site_toas: Float[np.ndarray, " toas"]) -> Float[np.ndarray, " toas"]:
    """DM + DMX at each TOA, pc cm^-3."""
    days = np.asarray(site_toas, float) / DAY
    total = np.full(len(days), dm)
    for first, last, value in bins:
        total[(first <= days) & (days <= last)] += value
    return total


def enterprise_model_dm(known: Mapping[str, Any], site_toas: np.ndarray | None, where: str) -> np.ndarray | None:
    """From enterprise's `dm`, `dmx` and `fitpars`. None if one of the first two, or the site's TOAs, are missing."""
    dmx = known.get("dmx")
    if known.get("dm") is None or not isinstance(dmx, Mapping) or site_toas is None:
        return None
    names = [name for key in ("fitpars", "setpars") if known.get(key) is not None for name in known[key]]
    varying = [name for name in map(str, names) if name[:2] == "DM" and name[2:].isdecimal()]
    if varying:
        raise InputError(f"{where}: wideband TOAs need a DM that changes by DMX alone, but it has {varying[0]}")
    bins = []
    for name, entry in dmx.items():
        own = entry if isinstance(entry, Mapping) else {}
        first, last, value = (
            finite_number(own.get(key), f"{where}: {key} of {name}") for key in ("DMXR1", "DMXR2", "DMX")
        )
        bins.append((first, last, value))
    return model_dm_of(finite_number(known["dm"], f"{where}: dm"), bins, site_toas)


def _numbers(pulsar: Pulsar, flag: str) -> Float[np.ndarray, " toas"]:
    """NaN where the flag is missing or is no number."""

    def number(text: str) -> float:
        try:
            return float(text.upper().replace("D", "E"))
        except ValueError:
            return np.nan

    texts = labels(pulsar.flags[flag]) if flag in pulsar.flags else np.full(len(pulsar.toas), "")
    if texts.shape != np.shape(pulsar.toas):
        raise InputError(f"{describe(pulsar)}: there are {len(pulsar.toas)} TOAs, but '{flag}' has shape {texts.shape}")
    return np.array([number(text) for text in texts.tolist()])
