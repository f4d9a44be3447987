"""Join the noise models that pulsars were fitted with alone, as the text of one model file for the array."""

import json
import math
from collections.abc import Mapping
from typing import Any

import tomli_w

from ptadensity.inputs.config.edits import from_dictionary
from ptadensity.inputs.config.setup import ONLY_FLAGS
from ptadensity.inputs.config.tables import Table, from_plain
from ptadensity.inputs.config.white import GROUPINGS

HEADING = """\
# Each pulsar's chosen noise model, with the white noise of noise.json, and the default background.
# To change any of it, include this file in another.
"""


def joined_model(models: Mapping[str, Table], settings: Table) -> str:
    """`models` are those of `table_of`, by pulsar, and `settings` are further keys of the file."""
    flags = [f"--{key.replace('_', '-')} {json.dumps(settings[key])}" for key in ONLY_FLAGS if key in settings]
    config: Table = {key: value for key, value in settings.items() if key not in ONLY_FLAGS}
    config |= {"pulsars": list(models), "common": {"gw": {}}}
    by_label: dict[str, dict[str, Table]] = {}
    for pulsar, model in models.items():
        for label, table in model.get("noise", {}).items():
            by_label.setdefault(label, {})[pulsar] = _on_own_span(table)
        for name, table in model.get("signal", {}).items():
            joined = config.setdefault("signal", {}).setdefault(name, dict(table))
            if table.get("by_pulsar"):
                joined["pulsars"] = list(dict.fromkeys([*joined["pulsars"], pulsar]))
        for table in model.get("white", []):
            if white := _fixed_white(table):
                config.setdefault("white", []).append(white | {"name": f"{pulsar}_white", "pulsars": [pulsar]})
    for label, tables in by_label.items():
        usual = max(tables.values(), key=list(tables.values()).count)
        noise = config.setdefault("noise", {})
        noise[label] = {"pulsars": [pulsar for pulsar, table in tables.items() if table == usual], **usual}
        noise |= {f"{p}_{label}": {"pulsars": [p], **table} for p, table in tables.items() if table != usual}
    reading = f"# Read the data as the fit did, with {' '.join(flags)}\n" if flags else ""
    return f"{HEADING}{reading}\n{toml_text(config)}"


def toml_text(config: Table) -> str:
    """The model file of tables as a summary holds them."""
    return tomli_w.dumps(_without_none(from_plain(config)))


def _on_own_span(table: Table) -> Table:
    """A pulsar that is fitted alone is the whole array."""
    return table | {"span": "pulsar"} if table.get("span") == "array" else table


def _fixed_white(table: Table) -> Table | None:
    """None if the noise values say it all."""
    if all(table[key] == "backend" for key in GROUPINGS):
        return None
    return table | from_dictionary(table)


def _without_none(value: Any) -> Any:
    """TOML has no such value. A key is left out for it, and the open end of a range is infinite."""
    if isinstance(value, dict):
        return {key: _without_none(each) for key, each in value.items() if each is not None}
    if isinstance(value, list):
        return [(math.inf if i else -math.inf) if each is None else _without_none(each) for i, each in enumerate(value)]
    return value
