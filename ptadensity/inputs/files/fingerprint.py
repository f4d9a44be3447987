"""A digest of the data, by which a resumed run knows them again wherever they lie."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.files.archive import read_archive
from ptadensity.pulsars.noise.noise_keys import backend_names, dm_keys, own_white_keys, white_keys
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import dm_rows

USUAL_ENDINGS = ("efac", "log10_t2equad", "log10_tnequad", "log10_equad", "log10_ecorr")


def fingerprint(data: Reduction | Sequence[Pulsar], path: Path) -> str:
    """Of what was read and not of what was computed from it, which would differ between machines in its last bits."""
    digest = hashlib.sha256()
    if isinstance(data, Reduction):
        arrays = [array for _, array in sorted(read_archive(path).items())]
    else:
        arrays = [array for pulsar in data for array in _contents(pulsar)]
    for array in arrays:
        digest.update(np.asarray(array).tobytes("F"))
    return digest.hexdigest()


def _contents(p: Pulsar) -> list[np.ndarray]:
    noise = [f"{key}={_plain(p.noise[key])}" for key in sorted(_white_keys(p))]
    noise += ["lone_ecorr"] * p.lone_ecorr
    texts = np.frombuffer("\n".join([p.name, *noise, *p.backends.tolist()]).encode(errors="replace"), np.uint8)
    optional = [np.asarray(x, float) for x in (p.radio_frequencies, p.distance) if x is not None]
    return [texts, p.toas, p.residuals, p.uncertainties, p.design_matrix, p.position, *optional, *dm_rows(p)]


def unusual_keys(pulsar: Pulsar) -> list[str]:
    """Its white-noise keys that are not a backend's in enterprise's usual spelling."""
    backends = backend_names(pulsar)
    usual = {f"{pulsar.name}_{backend}_{ending}" for backend in backends for ending in USUAL_ENDINGS}
    return [key for key, _ in own_white_keys(pulsar, backends) if key not in usual]


def _white_keys(pulsar: Pulsar) -> set[str]:
    """The keys that shape the white noise. Of those that repeat one value, only enterprise's spelling counts."""
    backends = backend_names(pulsar)
    prefixes = tuple(f"{pulsar.name}_{backend}_" for backend in backends)
    keys = {key for key in pulsar.noise if str(key).startswith(prefixes) and key.endswith(("efac", "equad", "ecorr"))}
    with suppress(InputError):  # a model that samples the white noise has no use for the keys that are refused
        keys |= {each.key for each in white_keys(pulsar, backends).applied.values()}
    return keys | set(dm_keys(pulsar))


def _plain(value: object) -> str:
    try:
        return repr(float(str(value)))
    except ValueError:
        return str(value)
