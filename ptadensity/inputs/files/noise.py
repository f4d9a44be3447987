"""Choose each pulsar's noise values: a noise file's, or else its own, less the keys that the user leaves out."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.files.noise_files import IN_MEMORY, NoiseSource, owner_of, read_noise
from ptadensity.inputs.files.par_noise import par_noise
from ptadensity.pulsars.findings import listed
from ptadensity.pulsars.noise.key_spelling import after_name, fits_without_name, is_white, mentions
from ptadensity.pulsars.noise.noise_keys import NoiseValues, as_written, backend_names
from ptadensity.pulsars.noise.noise_processes import is_array_wide
from ptadensity.pulsars.pulsar import Pulsar


def with_par_noise(pulsar: Pulsar) -> Pulsar:
    """The noise lines of its par file become its own noise values."""
    return replace(pulsar, noise=par_noise(pulsar)) if pulsar.noise_lines else pulsar


def with_noise(
    pulsars: Sequence[Pulsar], noise: NoiseSource | None, ignored: str | Sequence[str] = ()
) -> tuple[Pulsar, ...]:
    """The pulsars with the values of `noise`, if any, and without the keys that match one of the `ignored` patterns."""
    patterns = check_patterns(ignored)
    names = [pulsar.name for pulsar in pulsars]
    values = NoiseValues({}) if noise is None else read_noise(noise, names)
    for pattern in patterns:
        _warn_if_idle(pattern, [values, *(pulsar.noise for pulsar in pulsars)], names)
    if noise is not None:
        source = IN_MEMORY if isinstance(noise, Mapping) else str(noise)
        pulsars = _overridden(pulsars, _without(values, patterns, names), source)
    if patterns:
        pulsars = [replace(pulsar, noise=_without(pulsar.noise, patterns, [pulsar.name])) for pulsar in pulsars]
    return tuple(pulsars)


def _overridden(pulsars: Sequence[Pulsar], values: NoiseValues, source: str) -> list[Pulsar]:
    """A pulsar that gets white-noise values loses all its own, so that two fits are never mixed."""
    names = [pulsar.name for pulsar in pulsars]
    keys: dict[str | None, list[str]] = {owner: [] for owner in [None, *names]}
    for key in values:
        owner = owner_of(key, names)
        if owner is None and is_white(key):  # a name in another place or spelling, which the analysis will refuse
            owner = next((name for name in names if mentions(key, name)), None)
        keys[owner].append(key)
    _refuse_nameless(keys[None], pulsars, values)
    array_wide = [key for key in keys[None] if is_array_wide(key)]
    left = [pulsar for pulsar in pulsars if not any(map(is_white, keys[pulsar.name]))]
    if len(left) == len(pulsars):
        raise InputError(f"{source}: it has no white-noise values for these pulsars, such as {names[0]}_<backend>_efac")
    own = [pulsar.name for pulsar in left if any(is_white(str(key)) for key in pulsar.noise)]
    if own:
        message = f"{source}: it has no white-noise values for {listed(own, 10)}, whose own are used"
        warnings.warn(message, InputWarning, stacklevel=1)
    return [replace(pulsar, noise=_merged(pulsar, keys[pulsar.name] + array_wide, values)) for pulsar in pulsars]


def _merged(pulsar: Pulsar, keys: Sequence[str], values: NoiseValues) -> NoiseValues:
    """The pulsar's dictionary with those `keys` of `values`."""
    merged = NoiseValues(pulsar.noise)
    if any(map(is_white, keys)):
        for key in [key for key in merged if is_white(str(key))]:
            del merged[key]
        words = dict.fromkeys(line.words[0] for line in pulsar.noise_lines)
        if not any(key.endswith("_dmjump") for key in keys):  # noise runs often hold those at the par file's values
            words.pop("DMJUMP", None)
        merged.replaced_lines = tuple(words)
    for key in keys:
        merged.add(key, values[key], values.origins[key])
    return merged


def _refuse_nameless(keys: Sequence[str], pulsars: Sequence[Pulsar], values: NoiseValues) -> None:
    """Of the keys that name none of the pulsars, one that would fit them is not another pulsar's."""
    white = [key for key in keys if is_white(key)]
    if not white:
        return
    backends = sorted({backend for pulsar in pulsars for backend in backend_names(pulsar)})
    for key in white:
        if fits_without_name(key, backends):
            raise InputError(
                f"{values.origins[key].place}: the noise key {key} does not say whose it is; start it with a "
                f"pulsar's name, as in {pulsars[0].name}_{key}, or leave it out with --ignore-noise-keys '{key}'"
            )


def check_patterns(given: object) -> list[str]:
    """`ignore_noise_keys` as a list."""
    patterns = [given] if isinstance(given, str) else given
    if not isinstance(patterns, list | tuple) or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(
            f"ignore_noise_keys must be a pattern such as '*basis_ecorr*' or a list of them, not {given!r}"
        )
    return list(patterns)


def _matches(values: Mapping[str, object], key: str, pattern: str, names: Sequence[str]) -> bool:
    """As a shell matches a file's name: the whole key, the key as its file spells it, or what follows its pulsar."""
    spellings = [str(key), as_written(values, key)]
    owner = owner_of(str(key), names)
    if owner:
        spellings.append(after_name(str(key), owner) or "")
    return any(spelling == pattern or fnmatchcase(spelling, pattern) for spelling in spellings)


def _without(values: Mapping[str, object], patterns: Sequence[str], names: Sequence[str]) -> NoiseValues:
    kept = NoiseValues(values)
    for key in values:
        if any(_matches(values, key, pattern, names) for pattern in patterns):
            del kept[key]
    return kept


def _warn_if_idle(pattern: str, dictionaries: Sequence[Mapping[str, object]], names: Sequence[str]) -> None:
    if not any(_matches(values, key, pattern, names) for values in dictionaries for key in values):
        hint = "" if "*" in pattern else f"; for keys that hold it, write '*{pattern}*'"
        warnings.warn(f"no noise key matches '{pattern}', so it leaves none out{hint}", InputWarning, stacklevel=1)
