"""Write a model's processes, signals and white noise as a model file's tables, for a saved run to build again.

A part's `Recipe` says which function made it, and the choices of a model file give that function's name. Each table
is then read back, and counts only if it gives the very part that it was written from.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import value_key
from ptadensity.inputs.config.parts import DISTRIBUTIONS, ORFS, PRIORS, SPECTRA
from ptadensity.inputs.config.processes import process_from
from ptadensity.inputs.config.signals import WAVEFORMS, signals_from
from ptadensity.inputs.config.tables import Table, from_plain, keys_of, plain
from ptadensity.inputs.config.white import white_from
from ptadensity.model.model import Model
from ptadensity.parts.anisotropy import Anisotropy
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.distributions import Distribution
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.priors.inverse_gamma import INVERSE_GAMMA
from ptadensity.parts.processes import Pattern, Process
from ptadensity.parts.recipes import Recipe
from ptadensity.parts.sampled_correlations import SampledPattern
from ptadensity.parts.spectra import Spectrum, in_temponest_units
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.parts.white import WhiteNoise


class _NoTableError(Exception):
    """A model file cannot say this part."""


def table_of(model: Model) -> Table | None:
    """The model's tables as JSON holds them, or None if they cannot say one of its parts, such as a user's function."""
    config: Table = {"form": model.form}
    try:
        for placement in model.placements:
            kind = "common" if placement.process.common else "noise"
            config.setdefault(kind, {})[placement.name] = _checked_process_table(placement.process, kind)
        for source in model.signals.placed.sources if model.signals else ():
            config.setdefault("signal", {})[source.signal.name] = _checked_signal_table(source.signal)
        if model.density.white is not None:
            config["white"] = [_checked_white_table(part) for part in model.density.white.parts]
    except (_NoTableError, InputError):
        return None
    return plain(config)


def _checked_process_table(process: Process, kind: str) -> Table:
    table = _process_table(process)
    read_back = process_from(kind, process.name, from_plain(plain(table)), (), Path(), {})
    _require_same(read_back, _without_numpy(process))
    return table


def _checked_signal_table(signal: Signal) -> Table:
    table = _signal_table(signal)
    (read_back,) = signals_from({"signal": {signal.name: from_plain(plain(table))}})
    _require_same(read_back, signal)
    return table


def _checked_white_table(part: WhiteNoise) -> Table:
    table = _white_table(part)
    (read_back,) = white_from({"white": from_plain(plain(table))})
    _require_same(read_back, part)
    return table


def _require_same(read_back: object, part: object) -> None:
    if value_key(read_back) != value_key(part):
        raise _NoTableError


def _without_numpy(process: Process) -> Process:
    """The same process, with its fixed values as a file gives them."""
    spectrum = replace(process.spectrum, parameters=_numbers(process.spectrum.parameters))
    return replace(process, spectrum=spectrum, frequencies=_numbers(process.frequencies), span=_numbers(process.span))


def _process_table(process: Process) -> Table:
    index = _settings({"chromatic_index": process.index_prior or process.chromatic_index})
    table = _settings(process.spectrum.parameters)
    if pulsars := process.pulsars or process.switched_on:
        table["pulsars"] = pulsars
    if process.selection is not None:
        table["selection"] = process.selection.to_json()
    if process.basis is not None:  # of the processes with their own basis, only `kernel_noise` leaves a recipe
        return {**_recipe_of(process.spectrum).arguments, **index, **table}
    table |= _frequencies(process)
    if process.dropout:
        table["dropout"] = True
    if process.solar_wind:
        return {"solar_wind": True, **table}
    if process.cutoff is not None:
        table |= {"inter_frequency": True, "cutoff": process.cutoff}
    if process.distribution is not None:
        name = _name_in(DISTRIBUTIONS, _recipe_of(process.distribution).constructor)
        table["distribution"] = {"type": name, **_settings(process.distribution.parameters)}
    recipe = _recipe_of(process.spectrum)
    if recipe.constructor is in_temponest_units:
        table["convention"] = "temponest"
        recipe = _recipe_of(recipe.arguments["spectrum"])
    index_or_orf = index if process.correlation is None else {"orf": _orf(process.correlation)}
    return {"spectrum": _name_in(SPECTRA, recipe.constructor), **index_or_orf, **table}


def _frequencies(process: Process) -> Table:
    grid = process.grid
    if grid.listed:
        return {"frequencies": grid.listed}
    table = {"cadence_days": grid.cadence_days} if grid.cadence_days else {"frequencies": _numbers(process.frequencies)}
    table |= {} if grid.spacing == "linear" else {"spacing": grid.spacing}
    table |= {"highest_frequency": grid.highest_frequency} if grid.highest_frequency else {}
    return table | {"span": _numbers(process.span)}


def _orf(pattern: Pattern) -> str | Table:
    if isinstance(pattern, Anisotropy):
        resolution_key = "nside" if pattern.basis == "pixels" else "lmax"
        table = {"type": "anisotropic", "basis": pattern.basis, resolution_key: pattern.resolution}
        return table | _settings({"weights": pattern.own_prior}) if pattern.own_prior else table
    if isinstance(pattern, SampledPattern):
        recipe = _recipe_of(pattern)
        name = _name_in(ORFS, recipe.constructor)
        return {"type": name, **recipe.arguments} if recipe.arguments else name
    return _name_in(PATTERNS, pattern)


def _signal_table(signal: Signal) -> Table:
    recipe = _recipe_of(signal)
    held = {**signal.parameters, "pulsars": signal.pulsars}
    left_out = set(keys_of(recipe.constructor)) - set(recipe.arguments)
    arguments = {**recipe.arguments, **{key: value for key, value in held.items() if key in left_out}}
    return {"type": _name_in(WAVEFORMS, recipe.constructor), **_settings(arguments)}


def _white_table(part: WhiteNoise) -> Table:
    table = {"name": part.name, **_settings(part.settings), "formula": part.formula, "pulsars": part.pulsars}
    table |= {"allow_empty": True} if part.allow_empty else {}
    for key, by in (("by", part.by), ("ecorr_by", part.ecorr_by)):
        table[key] = by if isinstance(by, str) else {label: selection.to_json() for label, selection in by.items()}
    return table


def _settings(arguments: Mapping[str, Any]) -> Table:
    """The arguments as a file gives them: a table for a prior or for values by pulsar, and otherwise the value."""
    table = {}
    for key, value in arguments.items():
        if value is INVERSE_GAMMA:  # a default, with no name in a file
            continue
        if isinstance(value, Prior):
            recipe = _recipe_of(value)
            table[key] = {"prior": _name_in(PRIORS, recipe.constructor), **_settings(recipe.arguments)}
        elif isinstance(value, Mapping):
            table[key] = {"prior": "fixed", "values": _numbers(value)}
        else:
            table[key] = _numbers(value)
    return table


def _recipe_of(part: Prior | Spectrum | Distribution | SampledPattern | Signal) -> Recipe:
    if part.recipe is None:
        raise _NoTableError
    return part.recipe


def _name_in(choices: Mapping[str, Callable[..., Any]], function: Callable[..., Any]) -> str:
    """The word by which a model file chooses the function."""
    for name, choice in choices.items():
        if choice is function:
            return name
    raise _NoTableError


def _numbers(value: Any) -> Any:
    """The value with Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, Mapping):
        return {key: _numbers(each) for key, each in value.items()}
    return value if isinstance(value, Prior) else np.asarray(value).tolist()
