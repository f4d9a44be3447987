"""The key `from_noise` of a process, which takes its parameters from the folder that `ptadensity noise` wrote."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity.inputs.config.by_pulsar import expanded
from ptadensity.inputs.config.processes import Data, names_of, process_from
from ptadensity.inputs.config.selections import named_selections
from ptadensity.inputs.config.tables import Table, check_table
from ptadensity.inputs.files.text import read_json
from ptadensity.parts.priors.basic import Prior, is_uniform
from ptadensity.parts.processes import Process

KEY = "from_noise"
MARGIN = 1.0  # by default, in units of the fit's 90% interval


def with_fitted(config: Table, data: Data, folder: Path) -> Table:
    """Of an `expanded` model. What the folders say is written out, so that the model no longer needs them."""
    config = copy.deepcopy(config)
    wanted = {name: table.pop(KEY) for name, table in config.get("noise", {}).items() if KEY in check_table(table)}
    narrowed: Table = {}
    for name, setting in wanted.items():
        table = config["noise"][name]
        with inside(f"[noise.{name}] {KEY}"):
            path, use, margin = _checked(setting, folder)
            process = process_from("noise", name, table, data, folder, named_selections(config))
            members, priors = _members(process, names_of(data)), _sampled(process)
            if use == "values":
                values = _read(path / "noise.json")
                for key in priors:
                    own = {pulsar: _entry(values, f"{pulsar}_{process.label}_{key}", path) for pulsar in members}
                    table[key] = {"prior": "fixed", "values": own}
                continue
            for pulsar in members:
                own = _ranges(path / pulsar, f"{pulsar}_{process.label}", priors, margin)
                if process.label != name:  # it is this pulsar's alone already
                    table |= own
                else:
                    narrowed.setdefault(pulsar, {"noise": {}})["noise"][name] = own
            if process.label == name:
                table["pulsars"] = members
    return expanded(config | {"pulsar": narrowed}, names_of(data))


def _checked(setting: Any, folder: Path) -> tuple[Path, str, float]:
    refuse_unknown(check_table(setting), ("folder", "use", "margin"), "key")
    if not isinstance(setting.get("folder"), str) or "use" not in setting:
        raise InputError('it needs a folder and a use, as in { folder = "noise", use = "values" }')
    refuse_unknown([setting["use"]], ("values", "ranges"), "use")
    if (margin := finite_number(setting.get("margin", MARGIN), "margin")) < 0:
        raise InputError(f"the margin cannot be negative, as {margin:g} is")
    if "margin" in setting and setting["use"] == "values":
        raise InputError("a margin applies to ranges alone")
    return folder / setting["folder"], setting["use"], margin


def _members(process: Process, names: Sequence[str]) -> list[str]:
    counts = process.frequencies
    return [name for name in process.pulsars or names if not isinstance(counts, dict) or counts.get(name)]


def _sampled(process: Process) -> dict[str, Prior]:
    if process.index_prior or process.spectrum.per_frequency:
        raise InputError("it serves no sampled index, and no parameter for each frequency; give those by hand")
    return {key: prior for key, prior in process.spectrum.parameters.items() if isinstance(prior, Prior)}


def _ranges(folder: Path, stem: str, priors: dict[str, Prior], margin: float) -> Table:
    """Uniform priors, on each 90% interval widened at both ends, but within the prior that it replaces."""
    summary = _read(folder / "summary.json")
    if not summary.get("converged"):
        raise InputError(f"{folder}: this fit has not converged")
    ranges = {}
    for key, prior in priors.items():
        if not is_uniform(prior):
            raise InputError(f"only a uniform prior can be narrowed, and that of {key} is {prior!r}")
        entry = check_table(_entry(check_table(summary.get("parameters")), f"{stem}_{key}", folder))
        low, high = (finite_number(entry.get(end), f"{folder}: {end} of {stem}_{key}") for end in ("q05", "q95"))
        low, high = (
            max(low - margin * (high - low), prior.support[0]),
            min(high + margin * (high - low), prior.support[1]),
        )
        ranges[key] = {"prior": "uniform", "low": low, "high": high}
    return ranges


def _read(path: Path) -> Table:
    content = read_json(path)
    with inside(path):
        return check_table(content)


def _entry(table: Table, name: str, folder: Path) -> Any:
    if name not in table:
        raise InputError(f"{folder} has no {name}; was it fitted with this model?")
    return table[name]
