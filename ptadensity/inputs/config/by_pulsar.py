"""A model file's `[pulsar.NAME]` tables, which add to the others in one pulsar, or override them.

That pulsar leaves a table that it overrides, and gets one of its own, named `<pulsar>_<name>`. Its parameters keep the
names that they would have had.
"""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning, inside
from ptadensity.inputs.config.processes import implied_keys
from ptadensity.inputs.config.signals import is_event, type_of
from ptadensity.inputs.config.tables import Table, check_table
from ptadensity.inputs.config.white import GROUPINGS, white_tables
from ptadensity.pulsars.findings import listed
from ptadensity.pulsars.noise.white_noise import check_equad

KINDS = ("noise", "signal")
RIVALS = {"frequencies": "cadence_days", "cadence_days": "frequencies"}  # one that overrides replaces the other


def pulsars_named(config: Table) -> set[str]:
    """By its `[pulsar.NAME]` tables, and by the lists `pulsars` of its processes and its signals."""
    return {*config.get("pulsar", {}), *(name for table in _listing(config) for name in table["pulsars"])}


def drop_pulsar(config: Table, name: str) -> None:
    """From all that `pulsars_named` reads, with any event of that pulsar."""
    config.get("pulsar", {}).pop(name, None)
    for table in _listing(config):
        table["pulsars"] = [other for other in table["pulsars"] if other != name]
    for key in [key for key, table in config.get("signal", {}).items() if check_table(table).get("pulsar") == name]:
        del config["signal"][key]


def expanded(config: Table, names: Sequence[str]) -> Table:
    """The same model of these pulsars, with no `[pulsar.NAME]` table, and no table that none of them has."""
    config = copy.deepcopy(config)
    if absent := sorted(pulsars_named(config) - set(names)):
        message = f"the model names pulsars that are not among the data: {listed(absent)}"
        warnings.warn(message, InputWarning, stacklevel=1)
    for name in absent:
        drop_pulsar(config, name)
    defaults = copy.deepcopy(config)
    for pulsar, own in config.pop("pulsar", {}).items():
        with inside(f"[pulsar.{pulsar}]"):
            refuse_unknown(check_table(own), (*KINDS, "white", "equad"), "key")
            if "equad" in own:
                config["equad"] = _by_pulsar(config.get("equad")) | {pulsar: own["equad"]}
                check_equad(config["equad"])
            for kind in KINDS:
                for name, table in check_table(own.get(kind, {})).items():
                    with inside(f"{kind}.{name}"):
                        _override(config.setdefault(kind, {}), kind, name, pulsar, table, names)
            if "white" in own:
                _override_white(config, defaults, pulsar, check_table(own["white"]))
    for kind in config.keys() & set(KINDS):
        config[kind] = {name: table for name, table in config[kind].items() if check_table(table).get("pulsars") != []}
    return config


def _by_pulsar(equad: Any) -> Table:
    return {"default": equad} if isinstance(equad, str) else equad or {}


def _listing(config: Table) -> list[Table]:
    tables = [check_table(table) for kind in (*KINDS, "common") for table in config.get(kind, {}).values()]
    lists = [table for table in tables if isinstance(table.get("pulsars"), list)]
    return [table for table in lists if all(isinstance(name, str) for name in table["pulsars"])]


def _override(tables: Table, kind: str, name: str, pulsar: str, given: Any, names: Sequence[str]) -> None:
    """`given` is a table, or false for none of this in the pulsar."""
    default = dict(check_table(tables.get(name, {})))
    if given is False:
        refuse_unknown([name], tables, f"{kind} to leave out,")
    elif "pulsars" in check_table(given) or "pulsar" in given:
        raise InputError("it is this pulsar's alone, and takes no pulsar or pulsars")
    if kind == "signal" and name in tables and not default.get("by_pulsar"):
        raise InputError(f"[signal.{name}] is not by pulsar, so one pulsar cannot change it; use another name")
    if name in tables:
        tables[name]["pulsars"] = [other for other in default.get("pulsars", names) if other != pulsar]
    if given is False:
        return
    for key in ("pulsars", "by_pulsar", *(RIVALS[key] for key in given.keys() & RIVALS.keys())):
        default.pop(key, None)
    own = default | given
    if f"{pulsar}_{name}" in tables:
        raise InputError(f"[{kind}.{pulsar}_{name}] has that name already")
    if kind == "noise":
        own = implied_keys(kind, name, own) | own | {"pulsars": [pulsar]}
    else:
        own["type"] = type_of(name, own)
        own |= {"pulsar": pulsar} if is_event(own["type"]) else {"pulsars": [pulsar]}
    tables[f"{pulsar}_{name}"] = own


def _override_white(config: Table, defaults: Table, pulsar: str, given: Table) -> None:
    """Selections by label add to the default's."""
    if misplaced := given.keys() & {"pulsars", "name"}:
        raise InputError(f"its white noise is this pulsar's alone, and takes no {misplaced.pop()}")
    named = [table for table in white_tables(defaults) if pulsar in table.get("pulsars", ())]
    default = next(iter(named + [table for table in white_tables(defaults) if "pulsars" not in table]), {})
    own = default | given | {"name": f"{pulsar}_white", "pulsars": [pulsar]}
    for key in GROUPINGS:
        if isinstance(default.get(key), dict) and isinstance(given.get(key), dict):
            own[key] = default[key] | given[key]
    config["white"] = [*white_tables(config), own]
    for table in config["white"][:-1]:
        if "pulsars" in table:
            table["pulsars"] = [other for other in table["pulsars"] if other != pulsar]
