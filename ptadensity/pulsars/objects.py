"""Take pulsars as they are in memory: our own, or enterprise's and discovery's, which are known by their attributes."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.pulsars.fields import distance_of, labels, positions_of
from ptadensity.pulsars.flags import TOAFlags
from ptadensity.pulsars.pulsar import TIMING_PARAMETERS, Pulsar, check_array, describe
from ptadensity.pulsars.wideband import MEASURED, check_wideband, enterprise_model_dm, is_wideband

THEIRS = {
    "name": "name",
    "toas": "toas",
    "residuals": "residuals",
    "uncertainties": "toaerrs",
    "backends": "backend_flags",
    "design_matrix": "Mmat",
    "position": "pos",
}
NUMBERS = ("toas", "residuals", "uncertainties", "design_matrix", "position", "radio_frequencies")


def checked_pulsars(pulsars: Iterable[object]) -> tuple[Pulsar, ...]:
    """`Pulsar`s that have passed every check, in the order given."""
    if isinstance(pulsars, str | os.PathLike | Mapping) or not isinstance(pulsars, Iterable):
        raise InputError(f"expected a list of pulsars, not {type(pulsars).__name__}; ptadensity.read loads files")
    adopted = tuple(_with_arrays(each if isinstance(each, Pulsar) else _adopt(each)) for each in pulsars)
    check_array(adopted)
    for pulsar in adopted:
        check_wideband(pulsar)
    return adopted


def _adopt(other: Any) -> Pulsar:
    """From a pulsar of enterprise or discovery. An optional column is left out unless it has a row for each TOA."""
    missing = [name for name in THEIRS.values() if not hasattr(other, name)]
    if missing:
        raise InputError(
            f"expected Pulsar objects, not {type(other).__name__}, which has no '{missing[0]}'; "
            "ptadensity.read loads files"
        )
    count = np.size(other.toas)
    their_flags = dict(_optional(other, "flags") or {})
    flags = TOAFlags()
    for name, values in their_flags.items():
        if np.shape(values) == (count,):
            flags.add(str(name), labels(values))
    site_toas = _optional(other, "stoas")
    sites = _optional(other, "telescope")
    known = {name: _optional(other, name) for name in TIMING_PARAMETERS}
    pulsar = Pulsar(
        timing_parameters=known,
        **{ours: getattr(other, theirs) for ours, theirs in THEIRS.items()},
        noise=dict(_optional(other, "noisedict") or {}),
        radio_frequencies=_optional(other, "freqs"),
        distance=distance_of(_optional(other, "pdist")),
        flags=flags,
        pos_t=positions_of(_optional(other, "pos_t"), "pos_t", count),
        sunssb=positions_of(_optional(other, "sunssb"), "sunssb", count),
        planetssb=positions_of(_optional(other, "planetssb"), "planetssb", count),
        site_toas=np.asarray(site_toas) if np.shape(site_toas) == (count,) else None,
        sites=labels(sites) if np.shape(sites) == (count,) else None,
    )
    if not is_wideband(their_flags):
        return pulsar
    if MEASURED not in flags:
        raise InputError(f"{describe(pulsar)}: the wideband flag '{MEASURED}' must have a value for each of its TOAs")
    return replace(pulsar, model_dm=enterprise_model_dm(known, pulsar.site_toas, describe(pulsar)))


def _optional(other: object, name: str) -> Any:
    """None if it has no such attribute. enterprise's properties raise a TypeError for what was not computed."""
    try:
        return getattr(other, name)
    except (AttributeError, TypeError):
        return None


def _with_arrays(pulsar: Pulsar) -> Pulsar:
    arrays: dict[str, Any] = {"backends": labels(pulsar.backends)}
    for name in [name for name in NUMBERS if getattr(pulsar, name) is not None]:
        unit = str(getattr(getattr(pulsar, name), "unit", ""))
        if unit not in ("", "s", "MHz"):
            raise InputError(f"{describe(pulsar)}: the {name} are in {unit}; give seconds, and MHz")
        try:
            arrays[name] = np.asarray(getattr(pulsar, name), float)
        except (TypeError, ValueError):
            raise InputError(f"{describe(pulsar)}: the {name} must be an array of numbers") from None
    return replace(pulsar, **arrays)
