"""Turn the noise lines of a par file into keys of a noise dictionary, with the meanings that tempo2 gives them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.pulsars.noise.key_spelling import PAR_LINE, is_white, standard_key
from ptadensity.pulsars.noise.noise_dictionary import dm_rows_by_label
from ptadensity.pulsars.noise.noise_keys import NoiseValues, Origin, backend_names
from ptadensity.pulsars.pulsar import NoiseLine, Pulsar
from ptadensity.pulsars.wideband import dm_rows, is_wideband


class Meaning(NamedTuple):
    """What the word at the start of a white-noise line stands for."""

    ending: str  # of enterprise's key
    in_microseconds: bool = False  # and not as that key has it
    whole_pulsar: bool = False  # so that the line has no flag


EFAC = Meaning("efac")
T2_EQUAD = Meaning("log10_t2equad", in_microseconds=True)
ECORR = Meaning("log10_ecorr", in_microseconds=True)
DM_LINES = {"DMEFAC": "dmefac", "DMEQUAD": "log10_dmequad", "DMJUMP": "dmjump"}
MEANINGS = {
    "EFAC": EFAC,
    "T2EFAC": EFAC,
    "TNEF": EFAC,
    "EQUAD": T2_EQUAD,
    "T2EQUAD": T2_EQUAD,
    "TNEQ": Meaning("log10_tnequad"),
    "ECORR": ECORR,
    "TNECORR": ECORR,
    "T2GLOBALEFAC": Meaning("efac", whole_pulsar=True),
    "TNGLOBALEF": Meaning("efac", whole_pulsar=True),
    "TNGLOBALEQ": Meaning("log10_tnequad", whole_pulsar=True),
}


def par_noise(pulsar: Pulsar) -> NoiseValues:
    """The values of the pulsar's `noise_lines`.

    A white-noise line that cannot be applied gets a key that an analysis refuses by name. The lines of other processes
    keep their own words, as in `<psr>_TNDMAMP`, because their units are not enterprise's.
    """
    values = NoiseValues({})
    backends = backend_names(pulsar)
    for line in {line.words: line for line in pulsar.noise_lines}.values():  # a repeated line counts once
        entries: dict[str, Any] | None
        if line.words[0] in DM_LINES and is_wideband(pulsar.flags):
            entries = _dm_entries(pulsar, line, values)
        elif not is_white(line.words[0]):
            entries = {f"{pulsar.name}_{line.words[0]}": _number(line.words[-1])}
        else:
            entries = _white_entries(pulsar, line)
            if entries is None or _contradicts(entries, values):
                entries = {f"{pulsar.name}_{PAR_LINE}{' '.join(line.words)}": None}
        for key, value in entries.items():
            values.add(key, value, Origin(line.place, " ".join(line.words)))
    has_white_lines = any(is_white(line.words[0]) for line in pulsar.noise_lines)
    if has_white_lines and ("" in backends or f"{pulsar.name}_efac" not in values):
        for backend in backends:  # a timing package leaves unscaled what no line selects
            values.setdefault(standard_key(pulsar.name, backend, "efac"), 1.0)
    if has_white_lines and is_wideband(pulsar.flags):
        for backend in dm_rows_by_label(pulsar, "dmefac"):
            values.setdefault(standard_key(pulsar.name, backend, "dmefac"), 1.0)
    return values


def _white_entries(pulsar: Pulsar, line: NoiseLine) -> dict[str, float | str] | None:
    """The keys and values of one line, or None if it is not an EFAC, an EQUAD or an ECORR of whole backends."""
    meaning = MEANINGS.get(line.words[0])
    if meaning is None:
        return None
    position = 1 if meaning.whole_pulsar else 3  # of the value
    rows = np.ones(len(pulsar.toas), bool) if meaning.whole_pulsar else line.rows
    if rows is None or len(line.words) <= position:
        return None
    value = _number(line.words[position])
    if not rows.any() or (value == 0 and (meaning.in_microseconds or meaning.whole_pulsar)):
        return {}
    if meaning.in_microseconds:
        if isinstance(value, str) or value < 0:
            return None
        value = math.log10(value) - 6
    selected = np.unique(pulsar.backends[rows]).tolist()
    if np.isin(pulsar.backends[~rows], selected).any():
        return None
    if meaning is ECORR and len(selected) > 1:  # its epochs would join the backends
        return {standard_key(pulsar.name, None, meaning.ending): value} if rows.all() else None
    return {standard_key(pulsar.name, backend, meaning.ending): value for backend in selected}


def _dm_entries(pulsar: Pulsar, line: NoiseLine, earlier: NoiseValues) -> dict[str, float | str]:
    """The same of a line about DM measurements, with PINT's meanings. One that cannot be applied is refused."""
    ending = DM_LINES[line.words[0]]
    value = _number(line.words[3]) if len(line.words) > 3 else ""
    owners = "frontends (-fe)" if ending == "dmjump" else "backends"
    refusal = InputError(f"{line.place}: {line.words[0]} must give one value to whole {owners}, chosen by a flag")
    if line.rows is None or isinstance(value, str) or (value < 0 and ending != "dmjump"):
        raise refusal
    if ending == "log10_dmequad":
        if value == 0:
            return {}
        value = math.log10(value)
    selected = np.append(line.rows, line.rows[dm_rows(pulsar).toas])
    touched = {
        label: selected[rows] for label, rows in dm_rows_by_label(pulsar, ending).items() if selected[rows].any()
    }
    entries: dict[str, float | str] = {standard_key(pulsar.name, label, ending): value for label in touched}
    if not all(map(np.all, touched.values())) or _contradicts(entries, earlier):
        raise refusal
    return entries


def _contradicts(entries: dict[str, float | str], earlier: NoiseValues) -> bool:
    """Whether TOAs get a second value of one kind. tempo2 would apply both, and PINT refuses them."""
    return any(key in earlier for key in entries)


def _number(word: str) -> float | str:
    """The word's value, also with Fortran's D for an exponent, or else the word."""
    try:
        return float(word.upper().replace("D", "E"))
    except ValueError:
        return word
