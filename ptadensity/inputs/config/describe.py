"""Write a model's processes, signals and white noise as a model file's tables, for a saved run to build again."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import value_key
from ptadensity.core.layout.correlation import SampledCorrelation
from ptadensity.core.layout.placement import Placement
from ptadensity.inputs.config.parts import SPECTRA
from ptadensity.inputs.config.processes import process_from
from ptadensity.inputs.config.signals import WAVEFORMS, signals_from
from ptadensity.inputs.config.tables import Table, from_plain, keys_of, plain
from ptadensity.inputs.config.white import white_from
from ptadensity.model.model import Model
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.kernels import kernel_settings
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.priors.inverse_gamma import INVERSE_GAMMA
from ptadensity.parts.processes import Process
from ptadensity.parts.solar_wind import wind_columns
from ptadensity.parts.waveforms.ephemeris import ephemeris_columns
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.parts.white import WhiteNoise

# A prior's description is enterprise's, such as "Uniform(pmin=0.0, pmax=7.0)". These are its words in a model file.
PRIOR_KINDS = {
    "Uniform": "uniform",
    "LogUniform": "log_uniform",
    "Normal": "normal",
    "TruncNormal": "truncated_normal",
    "LinearExp": "uniform_amplitude",
    "Population": "population",
}
PRIOR_KEYS = {"pmin": "low", "pmax": "high", "mu": "mean", "mean": "mean", "sigma": "sigma"}


def table_of(model: Model) -> Table | None:
    """The model's tables as JSON holds them, or None if it has a part that they cannot say, such as a user's function.

    Each table is read back, and counts only if it gives the very process or signal that it was written from.
    """
    config: Table = {"form": model.form}
    for placement in model.placements:
        kind = "common" if placement.process.common else "noise"
        exact = (table for table in _process_tables(placement) if _gives_process(table, kind, placement.process))
        config.setdefault(kind, {})[placement.name] = next(exact, None)
    for source in model.signals.placed.sources if model.signals else ():
        exact = (table for table in _signal_tables(source.signal) if _gives_signal(table, source.signal))
        config.setdefault("signal", {})[source.signal.name] = next(exact, None)
    tables = [table for kind in ("noise", "common", "signal") for table in config.get(kind, {}).values()]
    if model.density.white is not None:
        config["white"] = [_white_table(part) for part in model.density.white.parts]
        tables += config["white"]
    return None if None in tables else plain(config)


def _white_table(part: WhiteNoise) -> Table | None:
    table = {"name": part.name, **_settings(part.settings), "formula": part.formula, "pulsars": part.pulsars}
    table |= {"allow_empty": True} if part.allow_empty else {}
    for key, by in (("by", part.by), ("ecorr_by", part.ecorr_by)):
        table[key] = by if isinstance(by, str) else {label: selection.to_json() for label, selection in by.items()}
    with suppress(InputError):
        (read_back,) = white_from({"white": from_plain(plain(table))})
        return table if value_key(read_back) == value_key(part) else None
    return None


def _gives_process(table: Table, kind: str, process: Process) -> bool:
    with suppress(InputError):
        read_back = process_from(kind, process.name, from_plain(plain(table)), (), Path(), {})
        return value_key(read_back) == value_key(_without_numpy(process))
    return False


def _without_numpy(process: Process) -> Process:
    """The same process, with its fixed values as a file gives them."""
    parameters = {name: _numbers(setting) for name, setting in process.spectrum.parameters.items()}
    spectrum = replace(process.spectrum, parameters=parameters)
    return replace(process, spectrum=spectrum, frequencies=_numbers(process.frequencies), span=_numbers(process.span))


def _gives_signal(table: Table, signal: Signal) -> bool:
    with suppress(InputError):
        (read_back,) = signals_from({"signal": {signal.name: from_plain(plain(table))}})
        return value_key(read_back) == value_key(signal)
    return False


def _process_tables(placement: Placement) -> Iterator[Table]:
    """The tables that may be the process's: one for each spectrum with its parameters, and each pattern."""
    process = placement.process
    table = _settings(process.spectrum.parameters)
    table |= {"pulsars": pulsars} if (pulsars := process.pulsars or process.switched_on) else {}
    table |= {} if process.selection is None else {"selection": process.selection.to_json()}
    index = {"chromatic_index": _prior(process.index_prior) if process.index_prior else process.chromatic_index}
    if process.basis is not None:
        if kernel := kernel_settings(process):
            yield kernel | index | table
        return
    table |= _frequencies(process) | ({"dropout": True} if process.dropout else {})
    if process.solar_wind:
        yield {"solar_wind": True, **table}
        return
    if process.cutoff is not None:
        table |= {"inter_frequency": True, "cutoff": process.cutoff}
    if process.distribution is not None:
        table["distribution"] = {"type": "student_t", **_settings(process.distribution.parameters)}
    for name, function in SPECTRA.items():
        if set(keys_of(function)) != set(process.spectrum.parameters):
            continue
        if process.common:
            yield from ({"spectrum": name, "orf": orf, **table} for orf in _patterns(placement))
        else:
            yield {"spectrum": name, **index, **table}
            yield {"spectrum": name, **index, **table, "convention": "temponest"}


def _frequencies(process: Process) -> Table:
    grid = process.grid
    if grid.listed:
        return {"frequencies": grid.listed}
    table = {"cadence_days": grid.cadence_days} if grid.cadence_days else {"frequencies": _numbers(process.frequencies)}
    table |= {} if grid.spacing == "linear" else {"spacing": grid.spacing}
    table |= {"highest_frequency": grid.highest_frequency} if grid.highest_frequency else {}
    return table | {"span": _numbers(process.span)}


def _patterns(placement: Placement) -> list[str | Table]:
    if not isinstance(placement.correlation, SampledCorrelation):
        return list(PATTERNS)
    if sky := placement.correlation.sky:
        table = {
            "type": "anisotropic",
            "basis": sky.basis,
            "nside" if sky.basis == "pixels" else "lmax": sky.resolution,
        }
        return [table | _settings({"weights": sky.own_prior}) if sky.own_prior else table]
    return ["binned", "spline", {"type": "legendre", "degree": placement.correlation.size - 1}]


def _signal_tables(signal: Signal) -> Iterator[Table]:
    """The tables that may be the signal's: one for each waveform."""
    settings = _settings(signal.parameters)
    maker = signal.columns if isinstance(signal.columns, partial) else None
    if maker and maker.func is wind_columns:
        own = {"by_pulsar": bool(signal.per_pulsar), "edges": maker.args[0], "pulsars": signal.pulsars}
        yield {"type": "solar_wind", "n_earth": next(iter(settings.values())), **own}
        return
    if maker and maker.func is ephemeris_columns:
        elements = {f"{body}_orb_elements": settings.get(f"{body}_orb_elements_0", False) for body in ("jup", "sat")}
        others = {key: value for key, value in settings.items() if "_orb_" not in key}
        yield {"type": "ephemeris", "tables": maker.args[0].folder, "model": maker.args[0].model, **others, **elements}
        return
    known = {
        "pulsar_term": signal.distances is not None,
        "reference_mjd": _numbers(signal.reference_mjd),
        "pulsar": signal.pulsars and signal.pulsars[0],
        "index": settings.pop("idx", _numbers(signal.chromatic_index)),
    }
    for name, function in WAVEFORMS.items():
        own = {key: value for key, value in known.items() if key in keys_of(function)}
        yield {"type": name, **own, **settings}


def _settings(parameters: Mapping[str, Any]) -> Table:
    """A prior or fixed values for each parameter."""
    table = {}
    for name, setting in parameters.items():
        if setting is INVERSE_GAMMA:  # a default, with no name in a file
            continue
        if isinstance(setting, Prior):
            table[name] = _prior(setting)
        elif isinstance(setting, Mapping):
            table[name] = {"prior": "fixed", "values": _numbers(setting)}
        else:
            table[name] = _numbers(setting)
    return table


def _prior(prior: Prior) -> Table:
    kind = "periodic" if prior.period else PRIOR_KINDS.get(prior.description.partition("(")[0], "unknown")
    table: Table = {"prior": kind}
    for key, text in re.findall(r"(\w+)=([^,)]+)", prior.description):
        with suppress(KeyError, ValueError):
            table[PRIOR_KEYS[key]] = float(text)
    return table | _settings(prior.hyperpriors)


def _numbers(value: Any) -> Any:
    """With Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, Mapping):
        return {key: _numbers(each) for key, each in value.items()}
    return value if isinstance(value, Prior) else np.asarray(value).tolist()
