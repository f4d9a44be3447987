"""A model file's tables, in words. A key that has no words of its own is shown as it stands."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from ptadensity.inputs.config.edits import WHITE_SETTINGS
from ptadensity.inputs.config.processes import implied_keys
from ptadensity.inputs.config.signals import type_of
from ptadensity.inputs.config.tables import Table
from ptadensity.inputs.config.white import white_tables
from ptadensity.parts.fourier_processes import COMMON_FREQUENCIES, NOISE_FREQUENCIES
from ptadensity.parts.white import DICTIONARY
from ptadensity.workflows.shared.pages.markup import Html, bullets, code, folded, joined, paragraph
from ptadensity.workflows.shared.pages.page import (
    Summary,
)

MOST_PARTS = 12  # that are shown without a click
MOST_NAMED = 6  # pulsars of a part
SPECTRA = {
    "powerlaw": "a power-law spectrum",
    "free": "a free spectrum",
    "turnover": "a power law that turns over",
    "broken_powerlaw": "a broken power law",
    "t_process": "a t-process spectrum",
    "table": "a tabulated spectrum",
}
CORRELATIONS = {
    "hd": "Hellings-Downs correlations",
    "curn": "no correlations between pulsars",
    "monopole": "monopole correlations",
    "dipole": "dipole correlations",
    "st": "scalar-transverse correlations",
    "anisotropic": "the correlations of a sampled power on the sky",
    "binned": "correlations that are sampled in bins of angle",
    "spline": "correlations that are sampled as a spline",
    "legendre": "correlations that are sampled as a Legendre series",
    "table": "tabulated correlations",
    "matrix": "a given matrix of correlations",
}
SIGNALS = {
    "cw": "the continuous wave of a circular binary",
    "bwm": "a burst with memory",
    "dip": "an exponential dip",
    "cusp": "an exponential cusp",
    "bump": "a Gaussian bump",
    "annual": "an annual sinusoid",
    "solar_wind": "the mean solar wind",
    "ephemeris": "errors of the solar-system ephemeris (BayesEphem)",
}
NOISES = {0: "achromatic red noise", 2: "dispersion-measure noise"}  # by chromatic index


def model_in_words(model: Table | None, parameters: Collection[str] | None = None) -> Html:
    """`model` is as a summary keeps it: None if it has a part that no model file can say.

    Given the names of a run's `parameters`, the terms of white noise that its pulsars lack are left out.
    """
    if not model:
        return paragraph("The model was not recorded: it has a part, such as a function, that no model file can say.")
    whites = [table if parameters is None else _with_terms_of(table, parameters) for table in white_tables(model)]
    parts = [
        *(_common(name, dict(table)) for name, table in model.get("common", {}).items()),
        *(_noise(name, dict(table)) for name, table in model.get("noise", {}).items()),
        *(_signal(name, dict(table)) for name, table in model.get("signal", {}).items()),
        *(
            [_white(dict(table), is_alone=len(whites) == 1) for table in whites]
            or [joined("The white noise is fixed.")]
        ),
    ]
    others = {
        key: value for key, value in model.items() if key not in ("common", "noise", "signal", "white", "pulsars")
    }
    listed = bullets(parts) if len(parts) <= MOST_PARTS else folded(f"Its {len(parts)} parts", bullets(parts))
    return joined(
        listed, paragraph("The timing model is linear, and is marginalized.", _settings(others, "The whole model has"))
    )


def _common(name: str, table: Table) -> Html:
    table = implied_keys("common", name, table) | table
    kind = table["orf"]["type"] if isinstance(table["orf"], dict) else table["orf"]
    if isinstance(table["orf"], str) or kind == "matrix":
        del table["orf"]
    spectrum = _spectrum(table, COMMON_FREQUENCIES)
    correlations = CORRELATIONS.get(kind, f"the correlations '{kind}'")
    return _sentence(
        name, f"a process common to {_pulsars(table, 'all pulsars')}, with {spectrum} and {correlations}", table
    )


def _noise(name: str, table: Table) -> Html:
    table = implied_keys("noise", name, table) | table
    index = table.get("chromatic_index")
    if table.pop("solar_wind", False):
        kind = "variations of the solar wind"
    elif isinstance(index, int | float) and index in NOISES:
        kind = NOISES[table.pop("chromatic_index")]
    else:
        kind = "chromatic noise"
    if "kernel" in table:
        shape = f"a {table.pop('kernel').replace('_', '-')} kernel in time"
    else:
        shape = _spectrum(table, NOISE_FREQUENCIES)
    return _sentence(name, f"{kind} in {_pulsars(table, 'each pulsar')}, with {shape}", table)


def _signal(name: str, table: Table) -> Html:
    kind = type_of(name, table)
    table.pop("type", None)
    where = f" in {table.pop('pulsar')}" if table.get("pulsar") else ""
    return _sentence(name, SIGNALS.get(kind, f"a signal of the type '{kind}'") + where, table)


def _with_terms_of(white: Table, names: Collection[str]) -> Table:
    """A term that is sampled needs a parameter, which a pulsar without epochs or DM measurements does not have."""
    present = {term for term in WHITE_SETTINGS if any(re.search(rf"_(t[2n])?{term}$", name) for name in names)}
    of_dms = [term for term in WHITE_SETTINGS if term.startswith("dm")]
    is_wideband = any(term in present or white.get(term) == DICTIONARY for term in of_dms)
    lacking = {term for term in WHITE_SETTINGS if isinstance(white.get(term), dict) and term not in present}
    lacking |= set() if is_wideband else set(of_dms)
    lacking |= {"ecorr_by"} if "ecorr" in lacking else set()
    return {key: value for key, value in white.items() if key not in lacking}


def _white(table: Table, *, is_alone: bool) -> Html:
    where = _pulsars(table, "each pulsar" if is_alone else "the other pulsars")
    return _sentence(table.pop("name", "white"), f"white noise in {where}, sampled unless it is set here", table)


def _spectrum(table: Table, usual_count: int) -> str:
    """The keys that it says are taken out of `table`, as in `_pulsars`."""
    kind = table.pop("spectrum", "powerlaw")
    words = SPECTRA.get(kind, f"the spectrum '{kind}'")
    count = table.get("frequencies", None if "cadence_days" in table else usual_count)
    if not isinstance(count, int):
        return words
    table.pop("frequencies", None)
    return f"{words} on {count} {'frequency' if count == 1 else 'frequencies'}"


def _pulsars(table: Table, default: str) -> str:
    names = table.pop("pulsars", None)
    if names is not None:
        return ", ".join(names) if len(names) <= MOST_NAMED else f"{len(names)} pulsars ({', '.join(names)})"
    by_pulsar = table.get("frequencies")
    is_by_pulsar = isinstance(by_pulsar, str) or (isinstance(by_pulsar, dict) and "default" not in by_pulsar)
    return "each pulsar that is given frequencies" if is_by_pulsar else default


def _sentence(name: str, words: str, rest: Table) -> Html:
    return joined(code(name), f": {words}.", _settings(rest))


def _settings(table: Mapping[str, Any], opening: str = "It has") -> Html:
    pairs = [code(f"{key} = {_value(value)}") for key, value in table.items() if value is not None and value != {}]
    between = [part for pair in pairs for part in (", ", pair)][1:]
    return joined(f" {opening} ", *between, ".") if pairs else Html()


def _value(value: Any) -> str:
    """A prior reads as a call, such as uniform(low = 0, high = 7)."""
    if isinstance(value, dict):
        inner = ", ".join(f"{key} = {_value(each)}" for key, each in value.items() if key != "prior")
        return f"{value['prior']}({inner})" if "prior" in value else f"{{{inner}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def data_in_words(origin: Summary, summary: Summary) -> Html:
    """`origin` has the keys of `shared.origin`."""
    count = len(summary["pulsars"]) if isinstance(summary.get("pulsars"), list | dict) else 0
    kind = "simulated " * (origin.get("command") == "demo")
    words: list[object] = [f"The data are {count} {kind}pulsar{'s' * (count > 1)}" if count else "The data are"]
    if origin.get("data"):
        words += [" from ", code(origin["data"])]
    elif not count:
        return Html()
    if origin.get("noise"):
        words += [", with the noise values in ", code(origin["noise"])]
    return paragraph(*words, ".")
