"""Rewrite a par file so that it means to PINT what it means to tempo2."""

import math
import re
from dataclasses import replace
from decimal import Decimal

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing import keys
from ptadensity.inputs.files.timing.lines import NeedsTempo2Error
from ptadensity.inputs.files.timing.par import ParEntry, ParFile, is_yes
from ptadensity.inputs.files.timing.pint_binary import with_pint_binary

# What tempo2 assumes where a par file is silent, and PINT does not.
TEMPO2_DEFAULTS = {"NE_SW": "4", "PLANET_SHAPIRO": "Y", "CORRECT_TROPOSPHERE": "Y", "EPHEM": "DE405", "CLK": "TT(TAI)"}
# What EPHVER 2 imposes, whatever else the file says. The line TEMPO1 changes only the defaults of the first two.
AS_TEMPO = {"PLANET_SHAPIRO": "N", "CORRECT_TROPOSPHERE": "N", "NE_SW": "9.961"}
# PINT has one way to do these, or they are spent once the units are known.
SETTINGS = ("EPHVER", "TEMPO1", "TIMEEPH", "T2CMETHOD", "DILATEFREQ", "DM_SERIES", "START", "FINISH", "IPM")


def in_pint_dialect(par: ParFile) -> ParFile:
    """The par file must state its units."""
    for entry in par.entries:
        _refuse_if_unlike(entry, par)
    if par.is_for_tempo2:
        par = _from_tempo2(par)
    if par.word("DM_SERIES") == "POLY":  # in place of a Taylor series
        par = replace(par, entries=tuple(map(_as_taylor_term, par.entries)))
    scale = par.word("FDJUMP_SCALE")
    if scale:
        par = par.without("FDJUMP_SCALE")
        if any(re.fullmatch(r"FDJUMP\d+", entry.key) for entry in par.entries):
            par = par.setting("FDJUMPLOG", "Y" if scale == "LOG" else "N")
    entries = [
        entry._replace(words=(entry.words[0], "1")) if entry.words[1:2] == ("2",) and _is_number_line(entry) else entry
        for entry in _without_gaps(_with_spin_frequency(par))
        .setting("UNITS", par.units or "TDB")
        .without(*SETTINGS)
        .entries
    ]
    return replace(par, entries=tuple(entries))


def _is_number_line(entry: ParEntry) -> bool:
    return bool(keys.SHARED.fullmatch(entry.key)) and not keys.SELECTING.fullmatch(entry.key)


def _refuse_if_unlike(entry: ParEntry, par: ParFile) -> None:
    if entry.key in ("WAVE_OM", "SIFUNC") and entry.is_fitted:  # this frees every term of the series
        raise NeedsTempo2Error(entry.line, f"a fitted {entry.key}")
    if entry.key == "IPM" and entry.value != 1:
        raise NeedsTempo2Error(entry.line, entry.text, "write NE_SW 0")
    if not par.is_for_tempo2:
        return
    if keys.TEMPO2.fullmatch(entry.key):
        raise NeedsTempo2Error(entry.line, entry.key)
    if entry.key == "CLK" and not re.fullmatch(r"TT\((TAI|BIPM\d{4})\)", entry.words[0]):
        raise NeedsTempo2Error(entry.line, entry.text, "name TT(TAI) or a clock such as TT(BIPM2021)")
    if entry.key == "SWM" and entry.value:
        raise NeedsTempo2Error(entry.line, entry.text)
    if keys.SELECTING.fullmatch(entry.key) and "".join(entry.words[:1]).upper() == "TEL":
        raise NeedsTempo2Error(entry.line, f"{entry.key} TEL", "choose the TOAs by a flag")


def _from_tempo2(par: ParFile) -> ParFile:
    par = par.without("TZRMJD", "TZRFRQ", "TZRSITE")  # they set only the offset, which is fitted
    if par.word("EPHEM") != "BUILTIN":  # which is PINT's alone, so that tempo2 cannot have fitted the file
        if par.word("EPHVER") in ("2", "TEMPO1"):
            for key, word in AS_TEMPO.items():
                old = par.get(key)
                fit_flag = old.words[1:2] if old else ()
                par = par.setting(key, word, *fit_flag)
            par = par.setting("ECL", "DE403") if par.get("ELONG") else par
        defaults = TEMPO2_DEFAULTS | ({key: "N" for key in list(AS_TEMPO)[:2]} if par.get("TEMPO1") else {})
        for key, word in defaults.items():
            par = par if par.get(key) else par.setting(key, word)
        if par.get("ELONG") and not par.get("ECL"):
            par = par.setting("ECL", "IERS2003")
    for key in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"):
        if par.get(key):
            par = par.setting(key, "Y" if is_yes(par.word(key)) else "N")
    epoch = par.get("PEPOCH")
    if epoch:
        for key in ("POSEPOCH", "DMEPOCH") if par.get("DM") else ("POSEPOCH",):
            par = par if par.get(key) else par.setting(key, epoch.words[0])
    binary = par.get("BINARY")
    return with_pint_binary(par, binary) if binary else par


def _as_taylor_term(entry: ParEntry) -> ParEntry:
    order = re.fullmatch(r"DM(\d+)", entry.key)
    return entry.with_value(entry.value * math.factorial(int(order[1]))) if order else entry


def _with_spin_frequency(par: ParFile) -> ParFile:
    """PINT does not take a period, P0, and its derivative, P1."""
    period = par.get("P0")
    if period is None:
        return par
    if par.get("F0") or not period.value:
        raise InputError(f"{period.line.place}: give the spin either as F0 or as a P0 above zero")
    frequency = 1 / Decimal(period.words[0].upper().replace("D", "E"))
    par = par.without("P0").setting("F0", str(frequency), "01"[period.is_fitted])
    derivative = par.get("P1")
    if derivative:
        value = derivative.value * 1e-15  # tempo2's unit
        par = par.without("P1").setting("F1", repr(-value * float(frequency) ** 2), "01"[derivative.is_fitted])
    return par


def _without_gaps(par: ParFile) -> ParFile:
    """PINT needs every term of a series below the last. To tempo2 one that is left out is zero."""
    for series in ("F", "DM", "FD", "FB"):
        terms = [re.fullmatch(rf"{series}(\d\d?)", entry.key) for entry in par.entries]
        orders = [int(term[1]) for term in terms if term]
        for order in range(1, max(orders, default=0)):
            par = par if order in orders else par.setting(f"{series}{order}", "0")
    return par
