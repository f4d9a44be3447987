"""A model's sampled parameters: their arrays, and the field's flat names for them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.core.layout.correlation import SampledCorrelation
from ptadensity.core.layout.placement import Placement, fixed_values
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.processes import SWITCH

Arrays = dict[str, Array]
Shapes = Mapping[str, tuple[int, ...]]
Role = Literal["spectrum", "population", "correlation", "distribution", "dropout", "white", "signal"]


@dataclass(frozen=True, eq=False)
class Parameter:
    """An entry of `eta` or `theta`. One by frequency is (members, frequencies), or flat where their numbers differ."""

    key: str  # such as "red_noise_gamma"
    process: str
    role: Role
    prior: Prior
    # The flat name of each element, in the entry's shape. Models that differ only in these share compiled programs.
    names: np.ndarray = field(compare=False)
    pulsars: np.ndarray | None = None  # the pulsar of each element, or None for a parameter of the whole array
    bins: np.ndarray | None = None  # the frequency of each element, from 0, or None for one value at all of them
    shape: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", self.names.shape)


def parameters_of(placements: Sequence[Placement]) -> tuple[Parameter, ...]:
    """The sampled parameters of these processes, which are the entries of `eta`."""
    own = [p for placement in placements for p in _process_parameters(placement)]
    return check_unique([each for p in own for each in with_populations(p)])


def with_populations(p: Parameter) -> list[Parameter]:
    """The parameters of p's population prior, if it has one, and then p itself."""
    keys = {f"{p.key}_{name}": prior for name, prior in p.prior.hyperpriors.items()}
    return [*(Parameter(key, p.process, "population", prior, np.array(key)) for key, prior in keys.items()), p]


def check_unique(parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
    for labels in ([p.key for p in parameters], [name for p in parameters for name in p.names.flat]):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(f"two parameters are named '{repeated[0]}'; rename a process or a parameter")
    return tuple(parameters)


def _process_parameters(placement: Placement) -> Iterator[Parameter]:
    process, correlation = placement.process, placement.correlation
    if process.index_prior and "idx" in process.spectrum.parameters:
        raise InputError(f"{process.name}: idx is its chromatic index, so its spectrum cannot have that parameter")
    for name, prior in [("idx", process.index_prior), *process.spectrum.parameters.items()]:
        if isinstance(prior, Prior):
            yield Parameter(f"{process.name}_{name}", process.name, "spectrum", prior, *_elements(placement, name))
    if isinstance(correlation, SampledCorrelation):
        key = correlation.key
        names = np.array([f"{key}_{k}" for k in range(correlation.size)])
        yield Parameter(key, process.name, "correlation", correlation.prior, names)
    if process.dropout:
        names = np.array([f"{pulsar}_{process.label}_k_drop" for pulsar in placement.names])
        yield Parameter(f"{process.name}_k_drop", process.name, "dropout", SWITCH, names, placement.pulsars)
    for name, prior in process.distribution.parameters.items() if process.distribution else ():
        if isinstance(prior, Prior):
            yield Parameter(
                f"{process.name}_{name}", process.name, "distribution", prior, np.array(f"{process.name}_{name}")
            )


def _elements(placement: Placement, name: str) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """A spectral parameter's names, pulsars and bins."""
    counts, common, key = placement.counts, placement.process.common, f"{placement.process.label}_{name}"
    if name not in placement.process.spectrum.per_frequency:
        names = np.array(key if common else [f"{pulsar}_{key}" for pulsar in placement.names])
        return names, None if common else placement.pulsars, None
    if common:
        return np.array([f"{key}_{k}" for k in range(counts[0])]), None, np.arange(counts[0])
    rows, bins = np.nonzero(np.arange(counts.max()) < counts[:, None])
    names = np.array([f"{placement.names[row]}_{key}_{k}" for row, k in zip(rows, bins, strict=True)])
    shape = (-1,) if np.ptp(counts) else (len(counts), -1)
    return names.reshape(shape), placement.pulsars[rows].reshape(shape), bins.reshape(shape)


def fixed_named(placements: Sequence[Placement]) -> dict[str, float]:
    """The fixed spectral parameters, by flat name."""
    named: dict[str, float] = {}
    for placement in placements:
        for name, setting in placement.process.spectrum.parameters.items():
            if not isinstance(setting, Prior):
                names = _elements(placement, name)[0]
                values = fixed_values(placement.process, name, placement.names, placement.counts)
                named |= zip(names.ravel().tolist(), values.ravel().tolist(), strict=True)
    return named


def to_named(parameters: Sequence[Parameter], values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """One array per flat name, in alphabetical order. Leading axes, such as chains and draws, are kept."""
    named: dict[str, np.ndarray] = {}
    for p in parameters:
        given = values[p.key]
        array: Any = given if isinstance(given, jax.core.Tracer) else np.asarray(given)
        if array.shape[array.ndim - p.names.ndim :] != p.shape:
            raise InputError(f"{p.key} has shape {array.shape}, which does not end in {p.shape}")
        named |= {str(name): array[(..., *index)] for index, name in np.ndenumerate(p.names)}
    return {name: named[name] for name in sorted(named, key=name_order)}


def name_order(name: str) -> tuple[str, int]:
    """Alphabetical, but with `rho_2` before `rho_10`."""
    stem, _, last = name.rpartition("_")
    return (stem, int(last)) if last.isdecimal() else (name, -1)


def from_named(parameters: Sequence[Parameter], named: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    """The float64 arrays of one point, which must give every parameter and no other."""
    known = [str(name) for p in parameters for name in p.names.flat]
    refuse_unknown(named, known, "parameter")
    if missing := [name for name in known if name not in named]:
        others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"no value for the parameter '{missing[0]}'{others}")
    return {p.key: np.reshape([finite_number(named[name], name) for name in p.names.flat], p.shape) for p in parameters}


def check_dtype(dtype: DTypeLike) -> np.dtype:
    precision = np.dtype(dtype)
    if precision not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {precision}")
    if jax.dtypes.canonicalize_dtype(precision) != precision:
        raise InputError("a float64 model needs JAX's x64 mode: build and call it under `with jax.enable_x64():`")
    return precision


def cast(values: Mapping[str, ArrayLike] | None, shapes: Shapes, dtype: np.dtype, label: str) -> Arrays:
    """`values` in the model's dtype. Only keys and shapes are checked, which happens once, while tracing."""
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"{label} must be a dictionary with the keys {sorted(shapes)}, not {type(values).__name__}")
    arrays = {key: jnp.asarray(value, dtype) for key, value in (values or {}).items()}
    if (given := {key: array.shape for key, array in arrays.items()}) != shapes:
        raise InputError(f"{label} must have the keys and shapes {dict(shapes)}, not {given}")
    return arrays
