"""Fixed white noise, N = diag(variances) + one ECORR block per epoch, and its inverse square root."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ptadensity.errors import InputError, InputWarning
from ptadensity.pulsars.pulsar import Pulsar, describe

EPOCH_SECONDS = 1.0
EQUAD_KEYS = {"log10_t2equad": "t2", "log10_tnequad": "tn", "log10_equad": None}


class WhiteNoise(NamedTuple):
    variances: np.ndarray  # (n,) s^2
    epochs: np.ndarray  # (n,) each TOA's index into `jitter`, or -1 for a TOA without ECORR
    jitter: np.ndarray  # (epochs,) ECORR variances, s^2


def white_noise(pulsar: Pulsar, equad: str | None = None) -> WhiteNoise:
    """N from the pulsar's noise values. `equad` ("t2" or "tn") overrides the convention that the keys name."""
    if equad not in (None, "t2", "tn"):
        raise InputError(f"equad must be 't2' or 'tn', not {equad!r}")
    toas, backends = np.asarray(pulsar.toas, float), np.asarray(pulsar.backends).astype(str)
    variances = np.asarray(pulsar.uncertainties, float) ** 2
    epochs = np.full(len(toas), -1)
    jitter: list[float] = []
    for backend in np.unique(backends):
        rows = np.flatnonzero(backends == backend)
        variances[rows] = _scaled_variances(pulsar, backend, variances[rows], equad)
        rows = rows[np.argsort(toas[rows], kind="stable")]
        groups = _epochs(toas[rows])
        if (ecorr := _variance(pulsar, backend, "log10_ecorr")) is not None:
            for group in groups:
                epochs[rows[group]] = len(jitter)
                jitter.append(ecorr)
        elif groups:
            _warn_if_others_have(pulsar, backend, "ecorr")
    return WhiteNoise(variances, epochs, np.array(jitter))


def whiten(noise: WhiteNoise, columns: np.ndarray) -> None:
    """Multiply (n, k) `columns` in place by W, where W'W = N^-1.

    With v = 1/sigma, an epoch's block is I + j v v' after scaling by 1/sigma, and its inverse root is
    I - (1 - 1/sqrt(1 + j |v|^2)) v v' / |v|^2.
    """
    from scipy import sparse

    weights = noise.variances**-0.5
    columns *= weights[:, None]
    rows = np.flatnonzero(noise.epochs >= 0)
    if len(rows) == 0:
        return
    starts, shape = np.append(0, np.cumsum(noise.epochs >= 0)), (len(columns), len(noise.jitter))
    vectors = sparse.csr_array((weights[rows], noise.epochs[rows], starts), shape=shape)
    shrink, width = epoch_shrinkage(noise), max(32, 2**18 // len(columns))
    for start in range(0, columns.shape[1], width):  # a few columns at a time bounds the temporaries
        block = columns[:, start : start + width]
        block -= vectors @ (shrink[:, None] * (vectors.T @ block))


def draw_noise(random: np.random.Generator, noise: WhiteNoise) -> np.ndarray:
    """(n,) s."""
    shared = np.append(np.sqrt(noise.jitter) * random.normal(size=len(noise.jitter)), 0)
    return np.sqrt(noise.variances) * random.normal(size=len(noise.variances)) + shared[noise.epochs]


def epoch_shrinkage(noise: WhiteNoise) -> np.ndarray:
    """(epochs,) the factor on v v' in `whiten`, s^2."""
    rows = noise.epochs >= 0
    norms = np.bincount(noise.epochs[rows], 1 / noise.variances[rows], len(noise.jitter))
    return -np.expm1(-0.5 * np.log1p(noise.jitter * norms)) / norms


def _epochs(sorted_toas: np.ndarray) -> list[slice]:
    """Runs of two or more TOAs that lie less than EPOCH_SECONDS after the run's first."""
    ends = np.searchsorted(sorted_toas, sorted_toas + EPOCH_SECONDS).tolist()
    groups, start = [], 0
    while start < len(ends):
        end = max(ends[start], start + 1)
        if end - start > 1:
            groups.append(slice(start, end))
        start = end
    return groups


def _scaled_variances(pulsar: Pulsar, backend: str, variances: np.ndarray, equad: str | None) -> np.ndarray:
    where, prefix = describe(pulsar), f"{pulsar.name}_{backend}"
    efac = _value(pulsar, backend, "efac")
    if efac is None:
        advice = "" if pulsar.noise else "; give a noise file, with --noise or noise="
        raise InputError(f"{where}: backend '{backend}' has no noise values (the key {prefix}_efac is missing){advice}")
    if efac <= 0:
        raise InputError(f"{where}: {prefix}_efac must be positive, not {efac:g}")
    found = {key: value for key in EQUAD_KEYS if (value := _variance(pulsar, backend, key)) is not None}
    if not found:
        _warn_if_others_have(pulsar, backend, "equad")
        return efac**2 * variances
    if len(found) > 1:
        raise InputError(f"{where}: backend '{backend}' has more than one EQUAD ({', '.join(found)}); keep one")
    ((key, extra),) = found.items()
    convention = equad or EQUAD_KEYS[key]
    if convention is None:
        raise InputError(f"{where}: {prefix}_{key} does not say which EQUAD formula it is for; set equad to t2 or tn")
    if equad is None and convention == "t2" and f"{pulsar.name}_dm_gp_components" in pulsar.noise:
        warnings.warn(
            "these noise values are laid out like EPTA DR2's, whose log10_t2equad keys hold TempoNest EQUADs; "
            "set equad to tn for them, or to t2 to confirm the keys",
            InputWarning,
            stacklevel=2,
        )
    return efac**2 * (variances + extra) if convention == "t2" else efac**2 * variances + extra


def _value(pulsar: Pulsar, backend: str, kind: str) -> float | None:
    key = f"{pulsar.name}_{backend}_{kind}"
    if key not in pulsar.noise:
        return None
    raw = pulsar.noise[key]
    try:
        value = math.nan if isinstance(raw, bool) else float(raw)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{describe(pulsar)}: {key} must be a finite number, not {raw!r}")
    return value


def _variance(pulsar: Pulsar, backend: str, kind: str) -> float | None:
    value = _value(pulsar, backend, kind)
    if value is not None and value >= 0:
        raise InputError(f"{describe(pulsar)}: {pulsar.name}_{backend}_{kind} is {value:g}; give log10 of seconds")
    return None if value is None else 10.0 ** (2 * value)


def _warn_if_others_have(pulsar: Pulsar, backend: str, kind: str) -> None:
    """A backend may lack EQUAD or ECORR, but where its pulsar has such values the key may be misspelt."""
    if any(key.startswith(f"{pulsar.name}_") and key.endswith(kind) for key in pulsar.noise):
        message = f"{describe(pulsar)}: backend '{backend}' has no {kind.upper()} value and is modelled without one"
        warnings.warn(message, InputWarning, stacklevel=2)
