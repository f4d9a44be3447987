"""The data and the model that the options select. The short options edit the model file's common process."""

import copy
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ptadensity.checks import finite_number, refuse_unknown
from ptadensity.config.parts import SPECTRA
from ptadensity.config.processes import OWN_KEYS, Data, names_of, processes_from
from ptadensity.config.signals import signals_from
from ptadensity.config.tables import Table, check_table, from_plain, keys_of, read_toml
from ptadensity.errors import InputError, inside
from ptadensity.files.read import read
from ptadensity.fourier.reduction import Reduction, select_pulsars
from ptadensity.model.build import build_model
from ptadensity.model.bundle import Model
from ptadensity.model.compatibility import choose_form
from ptadensity.parts.processes import Process
from ptadensity.parts.signals import Signal
from ptadensity.units import DAY

NG15: Table = {"noise": {"red_noise": {}}, "common": {"gw": {}}}
TABLES = (*OWN_KEYS, "signal", "distances")
SHORT_OPTIONS = {"orf": "orf", "spectrum": "spectrum", "common_freqs": "frequencies", "gamma": "gamma"}


class Selection(NamedTuple):
    data: Data
    processes: list[Process]
    signals: list[Signal]
    form: str
    config: Table  # the model file, with the options applied

    def build(self, **options: Any) -> Model:
        terms: list[Process | Signal] = [*self.processes, *self.signals]
        return build_model(self.data, terms, form=self.form, equad=self.config.get("equad"), **options)


def select(arguments: Namespace) -> Selection:
    path: Path | None = arguments.config
    config = copy.deepcopy(NG15) if path is None else read_toml(path)
    with inside(path) if path else nullcontext():
        refuse_unknown(config, [*TABLES, "form", "equad", "start_mjd", "pulsars"], "key")
        for kind in TABLES:
            with inside(kind):
                check_table(config.get(kind, {}))
        config |= {key: value for key in ("form", "equad", "pulsars") if (value := getattr(arguments, key))}
        refuse_unknown([config.get("equad", "t2")], ("t2", "tn"), "equad")
        _apply_short_options(config, arguments)
        if arguments.cw:
            _add_binary(config)
    return _resolve(arguments, config, path)


def select_stored(arguments: Namespace, summary: Table) -> Selection:
    """The model of a finished run."""
    if given := [name for name in (*SHORT_OPTIONS, "config", "cw", "pulsars", "equad") if getattr(arguments, name)]:
        raise InputError(f"--{given[0].replace('_', '-')} cannot apply, because the run gives the model")
    if "model" not in (settings := summary["settings"]):
        raise InputError("the run is a demo, whose data and model were not kept")
    path = settings.get("config")
    return _resolve(arguments, from_plain(settings["model"]), Path(path) if path else None)


def _resolve(arguments: Namespace, config: Table, path: Path | None) -> Selection:
    data: Data = read(arguments.data)
    if "pulsars" in config:
        data = _keep_pulsars(config, data)
    if isinstance(data, Reduction) and "equad" in config:
        raise InputError(f"{arguments.data}: its white noise is already fixed, so equad cannot apply")
    with inside(path) if path else nullcontext():
        if "start_mjd" in config:
            data = _with_start(data, finite_number(config["start_mjd"], "start_mjd"))
        processes = processes_from(config, data, path.parent if path else Path())
        return Selection(data, processes, signals_from(config), choose_form(config.get("form"), processes), config)


def _add_binary(config: Table) -> None:
    """Unless the model file has one already."""
    signals = config.setdefault("signal", {})
    if not any(check_table(table).get("type", name) == "cw" for name, table in signals.items()):
        if "cw" in signals:
            raise InputError("--cw adds a binary named cw, but another kind of signal has that name")
        signals["cw"] = {}


def _keep_pulsars(config: Table, data: Data) -> Data:
    """The chosen pulsars, in the data's order. What the tables say of the others is dropped."""
    chosen, names = config["pulsars"], names_of(data)
    if not isinstance(chosen, list) or not chosen:
        raise InputError(f"pulsars must be a list of one or more names, not {chosen!r}")
    refuse_unknown(chosen, names, "pulsar")
    tables = [config.get("distances")]
    tables += [
        check_table(noise).get(key) for noise in config.get("noise", {}).values() for key in ("frequencies", "span")
    ]
    for table in [table for table in tables if isinstance(table, dict)]:
        for name in set(names) - set(chosen):
            table.pop(name, None)
    indices = [i for i, name in enumerate(names) if name in chosen]
    return select_pulsars(data, indices) if isinstance(data, Reduction) else [data[i] for i in indices]


def _apply_short_options(config: Table, arguments: Namespace) -> None:
    given = {name: value for name in SHORT_OPTIONS if (value := getattr(arguments, name)) is not None}
    flags = [f"--{name.replace('_', '-')}" for name in given]
    if given.get("orf") == "none":
        if len(given) > 1:
            raise InputError(f"{flags[1]} sets the common process, but --orf none leaves none")
        if len(common := config.pop("common", {})) > 1:
            raise InputError(f"--orf none removes the one common process, but the model has {len(common)}")
    elif given:
        if len(common := config.get("common", {})) != 1:
            raise InputError(f"{flags[0]} sets the one common process, but the model has {len(common)}")
        (table,) = map(check_table, common.values())
        table |= {SHORT_OPTIONS[name]: value for name, value in given.items()}
        chosen = table.get("spectrum", "powerlaw")
        if "gamma" in given and chosen in list(SPECTRA) and "gamma" not in keys_of(SPECTRA[chosen]):
            raise InputError(f"--gamma fixes a spectral index, and a {chosen} spectrum has none")


def _with_start(data: Data, mjd: float) -> Reduction:
    if not isinstance(data, Reduction) or data.start is not None:
        raise InputError("start_mjd is for Fourier products that lack it, and these data give their own first TOA")
    if not 3e4 < mjd < 1e5:
        raise InputError(f"start_mjd must be the first TOA as an MJD, not {mjd:g}")
    return replace(data, start=mjd * DAY)
