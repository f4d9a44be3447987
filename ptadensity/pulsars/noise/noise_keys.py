"""Place a pulsar's white-noise keys on its backends. Each one is applied, or refused by name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError
from ptadensity.pulsars.noise.key_spelling import (
    PAR_LINE,
    WHOLE_PULSAR,
    WhiteKey,
    after_name,
    fits_without_name,
    is_white,
    matching_backend,
    mentions,
    parse_key,
)
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.wideband import is_wideband

NEGLIGIBLE = -15.0  # log10 of an EQUAD or an ECORR that stands for none, as other codes need a key for each
DM_KEY = re.compile(r"(.*_)?(dmefac|log10_dmequad|dmjump)")


class Origin(NamedTuple):
    """Where a noise value stands."""

    place: str  # its file, and perhaps its line
    written: str  # its key as it is spelt there


class NoiseValues(dict[str, Any]):
    """A noise dictionary that remembers where its values came from, so that a message blames the right file.

    Attributes:
        origins: Of each key that is not from the pulsar's own dictionary.
        replaced_lines: The words that start the par file's noise lines, if other values took their place.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self.origins: dict[str, Origin] = dict(getattr(values, "origins", {}))
        self.replaced_lines: tuple[str, ...] = getattr(values, "replaced_lines", ())

    def add(self, key: str, value: Any, origin: Origin) -> None:
        self[key] = value
        self.origins[key] = origin


class WhiteKeys(NamedTuple):
    """A pulsar's white-noise keys."""

    applied: dict[tuple[str, str | None], WhiteKey]  # by quantity and backend
    idle: list[WhiteKey]  # of backends that have no TOAs, as in a time slice

    def find(self, quantity: str, backend: str) -> WhiteKey | None:
        """The backend's own key, or else the whole pulsar's."""
        return self.applied.get((quantity, backend)) or self.applied.get((quantity, None))


def own_white_keys(pulsar: Pulsar, backends: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each white-noise key of this pulsar, and what follows the name. Its dictionary may hold a whole array's."""
    of_dms = dm_keys(pulsar)
    for key in [key for key in pulsar.noise if key not in of_dms]:
        text = str(key).strip()
        rest = after_name(text, pulsar.name)
        if rest is not None and is_white(rest):
            yield key, rest
        elif rest is None and is_white(text) and (mentions(text, pulsar.name) or fits_without_name(text, backends)):
            yield key, text


def dm_keys(pulsar: Pulsar) -> list[str]:
    """The keys of a wideband pulsar's DM measurements. A narrowband one has none, and refuses them as white noise."""
    if not is_wideband(pulsar.flags):
        return []
    return [key for key in pulsar.noise if DM_KEY.fullmatch(after_name(str(key), pulsar.name) or "")]


def backend_names(pulsar: Pulsar) -> list[str]:
    """The pulsar's distinct backends, sorted."""
    return np.unique(np.asarray(pulsar.backends).astype(str)).tolist()


def white_keys(pulsar: Pulsar, backends: Sequence[str]) -> WhiteKeys:
    """Sort the pulsar's white-noise keys by what they apply to, and refuse any that would be dropped."""
    placed: list[WhiteKey] = []
    unplaced: list[WhiteKey] = []
    unknown: list[str] = []
    for key, rest in own_white_keys(pulsar, backends):
        parsed = parse_key(key, rest)
        if parsed is None:
            unknown.append(key)
        elif parsed.backend is None:
            placed.append(parsed)
        else:
            backend = matching_backend(parsed.backend, backends)
            if backend is None:
                unplaced.append(parsed)
            else:
                placed.append(parsed._replace(backend=backend))
    if unknown:
        raise _refusal(pulsar, unknown, _why_unknown(unknown[0]))
    if "" in backends and any(each.quantity == "efac" and each.backend for each in placed):
        # The other backends have keys of their own, so those without a backend are for the TOAs without a flag.
        placed = [each._replace(backend=each.backend or "") for each in placed]
    keys = WhiteKeys(_without_overlaps(pulsar, placed), unplaced)
    _check_idle(pulsar, keys, backends)
    return keys


def noise_value(pulsar: Pulsar, key: str) -> float:
    """The number under a key of the pulsar's noise dictionary. If it is none, the message names its file."""
    return finite_number(pulsar.noise[key], f"{place_of(pulsar, key)}: {key}")


def is_negligible(pulsar: Pulsar, key: str) -> bool:
    """Whether the key is that of an EQUAD or an ECORR which is switched off."""
    value = pulsar.noise[key]
    return key.endswith(("equad", "ecorr")) and isinstance(value, int | float) and -np.inf < value <= NEGLIGIBLE


def place_of(pulsar: Pulsar, key: str) -> str:
    """The start of a message about a key: the noise file that gave it, or else the pulsar's own."""
    origin = getattr(pulsar.noise, "origins", {}).get(key)
    return f"{origin.place}: pulsar {pulsar.name}" if origin else describe(pulsar)


def as_written(noise: Mapping[str, Any], key: str) -> str:
    """The key as its file spells it."""
    origin = getattr(noise, "origins", {}).get(key)
    return origin.written if origin else str(key)


def _without_overlaps(pulsar: Pulsar, keys: Sequence[WhiteKey]) -> dict[tuple[str, str | None], WhiteKey]:
    """One value of each quantity for each TOA. A value under two spellings counts once, under the usual one."""
    applied: dict[tuple[str, str | None], WhiteKey] = {}
    for each in sorted(keys, key=lambda each: not each.key.startswith(f"{pulsar.name}_{each.backend}_")):
        first = applied.setdefault((each.quantity, each.backend), each)
        if first.formula != each.formula or noise_value(pulsar, first.key) != noise_value(pulsar, each.key):
            why = f"gives more than one {each.quantity.upper()} to the TOAs of {first.key}"
            raise _refusal(pulsar, [each.key], why)
    for (quantity, backend), each in applied.items():
        whole = applied.get((quantity, None))
        if backend is not None and whole:
            why = f"is for the whole pulsar, and overlaps {each.key}; a TOA takes one {quantity.upper()}"
            raise _refusal(pulsar, [whole.key], why)
    return applied


def _check_idle(pulsar: Pulsar, keys: WhiteKeys, backends: Sequence[str]) -> None:
    """A label that is none of the backends is harmless only if it is that of a backend whose TOAs are absent.

    Such a backend has an EFAC, as every present one has. Any other label is a band, a group or a slip of the pen.
    """
    if not keys.idle:
        return
    flag_of = {value: flag for flag, values in pulsar.flags.items() for value in np.unique(values).tolist()}
    with_efac = {each.backend for each in keys.idle if each.quantity == "efac"}
    complete = all(("efac", backend) in keys.applied for backend in backends)
    absent = {label for label in with_efac if label not in flag_of and str(label).lower() not in WHOLE_PULSAR}
    strays = [each for each in keys.idle if not complete or each.backend not in absent]
    if not strays:
        return
    label = strays[0].backend
    named = ", ".join(f"'{backend}'" for backend in backends[:4]) + (", ..." if len(backends) > 4 else "")
    why = f"is for '{label}', which is none of the pulsar's backends ({named})"
    lacking = [backend for backend in backends if keys.find("efac", backend) is None]
    if strays[0].quantity == "efac" and label in flag_of:
        why += f"; --backend-flag {flag_of[label]} would make it one"
    elif strays[0].quantity == "ecorr":
        why += ", and ECORR by band or group needs ecorr_by in the model"
    elif lacking:
        why += f", while backend '{lacking[0]}' has no noise values"
    raise _refusal(pulsar, [each.key for each in strays], why)


def _why_unknown(key: str) -> str:
    if PAR_LINE not in key:
        return "looks like white noise, but is not the EFAC, EQUAD or ECORR of a backend or of the whole pulsar"
    flag = re.search(r" -([A-Za-z]\S*) ", key)
    advice = f" (--backend-flag {flag[1]} makes that flag name the backends)" if flag else ""
    return f"stands for a line that is not the only EFAC, EQUAD or ECORR of whole backends{advice}"


def _refusal(pulsar: Pulsar, keys: Sequence[str], why: str) -> InputError:
    where = place_of(pulsar, keys[0])
    keys = [as_written(pulsar.noise, key) for key in keys]
    others = f"; likewise {', '.join(keys[1:4])}" if len(keys) > 1 else ""
    others += f" and {len(keys) - 4} more" if len(keys) > 4 else ""
    pattern = "*basis_ecorr*" if all("basis_ecorr" in key for key in keys) else keys[0]
    return InputError(
        f"{where}: the noise key {keys[0]} {why}{others}. Mend it, or leave it out on purpose with "
        f"--ignore-noise-keys '{pattern}' or ignore_noise_keys="
    )
