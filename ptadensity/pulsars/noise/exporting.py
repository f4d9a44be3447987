"""What enterprise_extensions and discovery need of a pulsar, and we do not: some flags, and a key for every term."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.pulsars.noise.key_spelling import standard_key
from ptadensity.pulsars.noise.noise_keys import NEGLIGIBLE, WhiteKeys, backend_names, own_white_keys, white_keys
from ptadensity.pulsars.noise.white_noise import Equad, formula_of
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import is_wideband

NANOGRAV_BACKEND = re.compile("ASP|[GPY]UPPI|CHIME")  # the names by which enterprise knows them


def for_other_codes(pulsar: Pulsar, equad: Equad = None) -> Pulsar:
    """The same data and noise. `equad` is the formula by which its EQUADs were read, which their keys then name."""
    count = len(pulsar.toas)
    # enterprise_extensions models ECORR only where the flag `pta` says NANOGrav.
    is_nanograv = any(map(NANOGRAV_BACKEND.search, backend_names(pulsar)))
    needed = {"f": pulsar.backends, "pta": np.full(count, "NANOGrav" if is_nanograv else "unknown")}
    respelled = replace(pulsar, noise=_by_backend(pulsar, formula_of(equad, pulsar.name)))
    return replace(pulsar, flags={**needed, **pulsar.flags}, noise=with_every_term(respelled))


def with_every_term(pulsar: Pulsar) -> dict[str, Any]:
    """Its noise values, with a negligible one for each EQUAD and ECORR that a backend lacks.

    Nothing is added to values that are not by backend. Other codes would then run, and leave those out in silence.
    """
    keys = _keys_of_all_backends(pulsar)
    if keys is None:
        return dict(pulsar.noise)
    formulas = [key.formula for key in keys.applied.values() if key.quantity == "equad"]
    endings = {"equad": f"log10_{(formulas[0] or '') if formulas else 't2'}equad", "ecorr": "log10_ecorr"}
    missing = [
        standard_key(pulsar.name, backend, ending)
        for backend in backend_names(pulsar)
        for quantity, ending in endings.items()
        if keys.find(quantity, backend) is None
    ]
    if is_wideband(pulsar.flags):
        missing += [standard_key(pulsar.name, backend, "log10_dmequad") for backend in backend_names(pulsar)]
    return {**dict.fromkeys(missing, NEGLIGIBLE), **pulsar.noise}


def _by_backend(pulsar: Pulsar, formula: str | None) -> Mapping[str, Any]:
    """In enterprise's spelling. An ECORR for several backends at once stays as it is, as its epochs join them."""
    keys, backends = _keys_of_all_backends(pulsar), backend_names(pulsar)
    if keys is None:
        return pulsar.noise
    replaced = {key for key, _ in own_white_keys(pulsar, backends)} - {key.key for key in keys.idle}
    noise = {key: value for key, value in pulsar.noise.items() if key not in replaced}
    for (quantity, backend), key in keys.applied.items():
        endings = {"efac": "efac", "equad": f"log10_{formula or key.formula or ''}equad", "ecorr": "log10_ecorr"}
        is_spread = backend is None and (quantity != "ecorr" or len(backends) == 1)
        for label in backends if is_spread else [backend]:
            noise[standard_key(pulsar.name, label, endings[quantity])] = pulsar.noise[key.key]
    return noise


def _keys_of_all_backends(pulsar: Pulsar) -> WhiteKeys | None:
    """None if it has no noise values, or has them by band or by group."""
    backends = backend_names(pulsar)
    try:
        keys = white_keys(pulsar, backends)
    except InputError:
        return None
    return keys if all(keys.find("efac", backend) for backend in backends) else None
