"""What a par file says of the DM, for wideband TOAs' measurements of it and for other codes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing.lines import is_number, to_number
from ptadensity.inputs.files.timing.par import ParFile
from ptadensity.pulsars.wideband import model_dm_of

# What changes the DM in time, but is not a DMX.
VARYING = re.compile(r"DM\d+|NE_SW\w*|DM_[SC]1YR|DMMODEL|DMOFF|_DM|DMVAL\d*|DMWX\w+|SWX\w+|WAVDM\w*|FDJUMPDM")


def for_wideband(par: ParFile) -> ParFile:
    """With its DMJUMPs among the noise lines, as they move the DM measurements and no TOA."""
    for entry in par.entries:
        if VARYING.fullmatch(entry.key) and (entry.is_fitted or not _is_zero(entry.words[0])):
            raise InputError(
                f"{entry.line.place}: wideband TOAs need a DM that changes by DMX alone, so {entry.key} must be zero "
                "and not fitted"
            )
    if par.is_for_tempo2 and not par.get("NE_SW"):
        raise InputError(f"{par.path}: wideband TOAs need the line NE_SW 0, or tempo2 adds a solar wind to their DM")
    jumps = tuple(entry for entry in par.entries if entry.key == "DMJUMP")
    return replace(par.without("DMJUMP"), noise=par.noise + jumps)


def model_dm_in(par: ParFile, site_toas: Float[np.ndarray, " toas"]) -> Float[np.ndarray, " toas"]:
    bins = [(each["DMXR1"], each["DMXR2"], each["DMX"]) for each in dmx_in(par).values()]
    return model_dm_of(par.value("DM"), bins, site_toas)


def dmx_in(par: ParFile) -> dict[str, dict[str, Any]]:
    """The DMX ranges, as enterprise's `dmx` holds them."""
    ranges = {}
    for entry in [entry for entry in par.entries if entry.key.startswith("DMX_")]:
        error = entry.words[2] if len(entry.words) > 2 and is_number(entry.words[2]) else "0"
        limits = {key: par.value(entry.key.replace("DMX", key)) for key in ("DMXR1", "DMXR2")}
        ranges[entry.key] = {"DMX": entry.value, "DMXerr": to_number(error), **limits, "fit": entry.is_fitted}
    return ranges


def _is_zero(word: str) -> bool:
    return is_number(word) and to_number(word) == 0
