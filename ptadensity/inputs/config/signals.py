"""Signals from a model file's `[signal.NAME]` and `[distances]` tables."""

from pathlib import Path
from typing import Any

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity.inputs.config.parts import Choices, with_priors
from ptadensity.inputs.config.tables import Table, call, check_table, choose, keys_of
from ptadensity.parts.priors.distances import KINDS, distance_prior
from ptadensity.parts.solar_wind import solar_wind
from ptadensity.parts.waveforms.binary import continuous_wave
from ptadensity.parts.waveforms.ephemeris import ephemeris_errors
from ptadensity.parts.waveforms.events import annual_sinusoid, exponential_cusp, exponential_dip, gaussian_bump
from ptadensity.parts.waveforms.memory import burst_with_memory
from ptadensity.parts.waveforms.signals import Signal

WAVEFORMS: Choices = {
    "cw": continuous_wave,
    "bwm": burst_with_memory,
    "dip": exponential_dip,
    "cusp": exponential_cusp,
    "bump": gaussian_bump,
    "annual": annual_sinusoid,
    "solar_wind": solar_wind,
    "ephemeris": ephemeris_errors,
}


def type_of(name: str, table: Table) -> Any:
    """A table that is named as a type, or as the wind's density, need not give it."""
    implied = {"n_earth": "solar_wind"}.get(name, name)
    if "type" not in table and implied not in WAVEFORMS:
        choose(table, "type", WAVEFORMS)  # refuses it
    return table.get("type", implied)


def is_event(kind: Any) -> bool:
    """Whether that type of signal is in one pulsar."""
    refuse_unknown([kind], WAVEFORMS, "type")
    return "pulsar" in keys_of(WAVEFORMS[kind])


def signals_from(config: Table, folder: Path = Path()) -> list[Signal]:
    """`folder` is where the file's relative paths start."""
    distances = {}
    signals = []
    for name, value in config.get("distances", {}).items():
        with inside(f"[distances] {name}"):
            distances[name] = _distance(value)
    for name, table in config.get("signal", {}).items():
        with inside(f"[signal.{name}]"):
            function, rest = choose({"type": type_of(name, check_table(table))} | table, "type", WAVEFORMS)
            if misplaced := {"name", "distances"} & set(rest):
                raise InputError(f"'{misplaced.pop()}' is no key here: see [signal.NAME] and [distances]")
            arguments = with_priors(rest) | {"name": name}
            if function is continuous_wave and rest.get("pulsar_term", True):
                arguments["distances"] = distances
            if function is ephemeris_errors and isinstance(rest.get("tables"), str):
                arguments["tables"] = folder / rest["tables"]
            signals.append(call(function, arguments))
    if distances and all(signal.distances is None for signal in signals):
        raise InputError("[distances] has no effect: the model has no binary with a pulsar term")
    return signals


def _distance(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    refuse_unknown(value, ("prior", "value", "error"), "key")
    if len(value) < 3:
        raise InputError(f"a distance needs the keys prior ({', '.join(KINDS)}), value and error")
    return distance_prior(value["prior"], value["value"], value["error"])
