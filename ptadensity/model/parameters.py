"""A model's sampled parameters: their arrays, their priors, and the field's flat names for them."""

import difflib
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.errors import InputError
from ptadensity.model.layout import Placement
from ptadensity.parts.priors import Prior

Arrays = dict[str, Array]


class Parameter(NamedTuple):
    """One entry of `eta`."""

    key: str  # such as "red_noise_gamma"
    process: str
    prior: Prior
    names: np.ndarray  # the flat name of each element, in the entry's shape
    pulsars: np.ndarray | None  # the pulsar of each row, or None for a parameter of the whole array


def parameters_of(placements: Sequence[Placement], pulsars: Sequence[str]) -> tuple[Parameter, ...]:
    parameters = []
    for placement in placements:
        process = placement.process
        for name, prior in process.spectrum.parameters.items():
            if isinstance(prior, Prior):
                key = f"{process.name}_{name}"
                names = key if process.common else [f"{pulsars[i]}_{key}" for i in placement.pulsars]
                rows = None if process.common else placement.pulsars
                parameters.append(Parameter(key, process.name, prior, np.array(names), rows))
    for labels in ([p.key for p in parameters], [name for p in parameters for name in p.names.flat]):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(f"two parameters are named '{repeated[0]}'; rename a process")
    return tuple(parameters)


def log_prior(parameters: Sequence[Parameter], values: Arrays) -> Array:
    return jnp.asarray(sum(p.prior.logpdf(values[p.key]).sum() for p in parameters))


def from_normal(parameters: Sequence[Parameter], normals: Arrays) -> Arrays:
    return {p.key: p.prior.from_normal(normals[p.key]) for p in parameters}


def to_normal(parameters: Sequence[Parameter], values: Arrays) -> Arrays:
    return {p.key: p.prior.to_normal(values[p.key]) for p in parameters}


def log_normal_prior(parameters: Sequence[Parameter], normals: Arrays) -> Array:
    """The prior times the Jacobian of `from_normal`, which is a standard normal density."""
    return jnp.asarray(sum(-(normals[p.key] ** 2 + math.log(2 * math.pi)).sum() / 2 for p in parameters))


def to_named(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """One array per flat name, in alphabetical order. Leading axes, such as chains and draws, are kept."""
    named: dict[str, np.ndarray] = {}
    for p in parameters:
        array = np.asarray(values[p.key])
        if array.shape[array.ndim - p.names.ndim :] != p.names.shape:
            raise InputError(f"{p.key} has shape {array.shape}, which does not end in {p.names.shape}")
        named |= {str(name): array[(..., *index)] for index, name in np.ndenumerate(p.names)}
    return {name: named[name] for name in sorted(named, key=name_order)}


def name_order(name: str) -> tuple[str, int]:
    """Alphabetical, but with `rho_2` before `rho_10`."""
    stem, _, last = name.rpartition("_")
    return (stem, int(last)) if last.isdecimal() else (name, -1)


def from_named(parameters: Sequence[Parameter], named: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The float64 arrays of one point, which must give every parameter and no other."""
    known = [str(name) for p in parameters for name in p.names.flat]
    refuse_unknown(named, known, "parameter")
    if missing := [name for name in known if name not in named]:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"no value for the parameter '{missing[0]}'{others}")
    return {
        p.key: np.reshape([finite_number(named[name], name) for name in p.names.flat], p.names.shape)
        for p in parameters
    }


def finite_number(value: Any, name: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def refuse_unknown(given: Iterable[str], known: Iterable[str], kind: str) -> None:
    known = set(known)
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(str(name), known, n=1, cutoff=0.3)
            raise InputError(f"unknown {kind} '{name}'" + (f"; the nearest is '{nearest[0]}'" if nearest else ""))


def cast(
    values: Mapping[str, Any] | None, shapes: Mapping[str, tuple[int, ...]], dtype: np.dtype, label: str
) -> Arrays:
    """`values` in the model's dtype. Only keys and shapes are checked, which happens once, while tracing."""
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"{label} must be a dictionary with the keys {sorted(shapes)}, not {type(values).__name__}")
    arrays = {key: jnp.asarray(value, dtype) for key, value in (values or {}).items()}
    if (given := {key: array.shape for key, array in arrays.items()}) != shapes:
        raise InputError(f"{label} must have the keys and shapes {dict(shapes)}, not {given}")
    return arrays
