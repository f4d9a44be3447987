"""Processes from a model file's `[noise.NAME]` and `[common.NAME]` tables."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning, inside
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.config.parts import SPECTRA, distribution_from, orf_from, with_priors
from ptadensity.inputs.config.selections import named_selections, selection_from
from ptadensity.inputs.config.tables import Table, call, check_table, keys_of
from ptadensity.parts.fourier_processes import (
    COMMON_AMPLITUDE,
    Options,
    chromatic_noise,
    common_process,
    noise_amplitude,
)
from ptadensity.parts.kernels import kernel_noise
from ptadensity.parts.priors.basic import uniform
from ptadensity.parts.processes import Process
from ptadensity.parts.solar_wind import solar_wind_noise
from ptadensity.parts.spectra import Spectrum
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.selections import Selection

Data = Reduction | Sequence[Pulsar]

OWN_KEYS = {"noise": "chromatic_index", "common": "orf"}  # the key that only this kind of table has
DEFAULT_PRIORS = {
    "noise": {"log10_rho": uniform(-10, -4)},
    "common": {"log10_A": COMMON_AMPLITUDE, "log10_rho": uniform(-15.5, -1)},
}
# The values of those keys that the field's names imply. Under any other name a guess could be silently wrong.
IMPLIED: dict[str, Table] = {"noise": {"red_noise": 0, "dm_gp": 2, "chrom_gp": 4}, "common": {"gw": "hd"}}
WIND_NAMES = ("gp_sw", "sw_gp")


def names_of(data: Data) -> tuple[str, ...]:
    return data.names if isinstance(data, Reduction) else tuple(pulsar.name for pulsar in data)


def processes_from(config: Table, data: Data, folder: Path) -> list[Process]:
    """`folder` is where the file's relative paths start."""
    processes = []
    for kind in OWN_KEYS:
        for name, table in config.get(kind, {}).items():
            with inside(f"[{kind}.{name}]"):
                process = process_from(kind, name, check_table(table), data, folder, named_selections(config))
            counts = process.frequencies
            is_by_pulsar = isinstance(table.get("frequencies"), str) or table.get("frequencies") == {}
            if is_by_pulsar and isinstance(counts, Mapping) and not any(counts.values()):
                warnings.warn(f"none of these pulsars has {name}, so it is left out", InputWarning, stacklevel=1)
            else:
                processes.append(process)
    if not processes:
        raise InputError("the model has no process: add a [noise.NAME] or a [common.NAME] table")
    return processes


def implied_keys(kind: str, name: str, table: Table) -> Table:
    """Those that a table of this name may leave out."""
    if kind == "noise" and name in WIND_NAMES and not table.keys() & {"chromatic_index", "kernel"}:
        return {"solar_wind": True}
    return {OWN_KEYS[kind]: IMPLIED[kind][name]} if name in IMPLIED[kind] and not table.get("solar_wind") else {}


def process_from(
    kind: str, name: str, table: Table, data: Data, folder: Path, selections: dict[str, Selection]
) -> Process:
    """The process of the table `[kind.name]`."""
    table = implied_keys(kind, name, table) | table
    if "selection" in table:
        with inside("selection"):
            table["selection"] = selection_from(table["selection"], selections)
    if kind == "common":
        spectrum, orf = _spectrum_from(kind, table), _own_key(kind, table)
        return common_process(spectrum, name=name, orf=orf_from(orf, names_of(data), folder), **table)
    if "kernel" in table:
        index = _own_key(kind, table)
        if misplaced := table.keys() & {"name", "index"}:
            raise InputError(f"'{misplaced.pop()}' is no key here: see [noise.NAME] and chromatic_index")
        return call(kernel_noise, with_priors(table) | {"name": name, "index": index})
    _resolve_by_pulsar(table, data)
    if not isinstance(is_wind := table.pop("solar_wind", False), bool):
        raise InputError(f"solar_wind must be true or false, not {is_wind!r}")
    if is_wind:
        refuse_unknown(table, ["log10_A", "gamma", "frequencies", *Options.__annotations__], "key of the solar wind,")
        of_spectrum = with_priors({key: table.pop(key) for key in ("log10_A", "gamma") if key in table})
        return solar_wind_noise(name=name, **of_spectrum, **table)
    spectrum, index = _spectrum_from(kind, table), _own_key(kind, table)
    return chromatic_noise(spectrum, name=name, **with_priors({"index": index}), **table)


def _own_key(kind: str, table: Table) -> Any:
    """It is taken out of `table`."""
    if OWN_KEYS[kind] not in table:
        raise InputError(f"the key '{OWN_KEYS[kind]}' is missing; only {', '.join(IMPLIED[kind])} may leave it out")
    return table.pop(OWN_KEYS[kind])


def _spectrum_from(kind: str, table: Table) -> Spectrum:
    """Its keys are taken out of `table`."""
    general = ["spectrum", "frequencies", OWN_KEYS[kind], *Options.__annotations__]
    chosen = table.pop("spectrum", "powerlaw")
    refuse_unknown([chosen], SPECTRA, "spectrum")
    spectral = keys_of(SPECTRA[chosen])
    for key in set(table) - {*general, *spectral}:
        if owners := [other for other, function in SPECTRA.items() if key in keys_of(function)]:
            raise InputError(f'\'{key}\' belongs to spectrum = "{owners[0]}", not to "{chosen}"')
    if "nu" in table:
        raise InputError('nu belongs to the distribution, as in distribution = { type = "student_t", nu = 4 }')
    refuse_unknown(table, [*general, *spectral], "key")
    priors = DEFAULT_PRIORS[kind] | ({"log10_A": noise_amplitude(table)} if kind == "noise" else {})
    defaults = {key: prior for key, prior in priors.items() if key in spectral}
    given = {key: table.pop(key) for key in spectral if key in table}
    if "distribution" in table:
        table["distribution"] = distribution_from(table["distribution"])
    return call(SPECTRA[chosen], defaults | with_priors(given))


def _resolve_by_pulsar(table: Table, data: Data) -> None:
    """Give `frequencies` and `span` as the library takes them."""
    if isinstance(table.get("frequencies"), str):
        table["frequencies"] = _from_noise_dictionaries(table["frequencies"], data)
    for key in ("frequencies", "span"):
        if isinstance(table.get(key), dict) and "default" in table[key]:
            table[key] = dict.fromkeys(names_of(data), table[key]["default"]) | table[key]
            del table[key]["default"]


def _from_noise_dictionaries(suffix: str, data: Data) -> dict[str, Any]:
    if isinstance(data, Reduction):
        raise InputError(f"reduced data hold no noise dictionary to read '{suffix}' from; list frequencies by pulsar")
    counts = {}
    for pulsar in data:
        key = f"{pulsar.name}_{suffix}"
        with inside(describe(pulsar)):
            refuse_unknown([key], pulsar.noise, "key of the noise dictionary,")
        count = pulsar.noise[key]
        counts[pulsar.name] = int(count) if isinstance(count, float) and count.is_integer() else count
    return counts
