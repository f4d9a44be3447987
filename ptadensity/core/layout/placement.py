"""A process as it applies to one array: its pulsars, their frequencies or coordinates, and its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import label, pytree, static
from ptadensity.core.layout.correlation import Correlation, correlation_of
from ptadensity.parts.bases.basis import Basis
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.bases.fourier import FourierBasis
from ptadensity.parts.bases.inter_frequency import quadrature
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.processes import Process

ABSENT = -1


@pytree
class FourierColumns:
    """What the prior of Fourier coefficients depends on."""

    # Each span, s, is the sum of its rounded value and of what rounding lost. Phases at the TOAs need the digits.
    span_parts: Float[Array, "members 2"]
    # Likewise of the frequencies, Hz, and their bins' widths, where they are uneven. The last fills a pulsar's row.
    frequency_parts: Float[Array, "members frequencies 2"] | None = None
    bin_widths: Float[Array, "members frequencies"] | None = None
    log_ratios: Float[Array, "members nodes"] | None = None  # of `bases.sampled_index`


@pytree
class CustomColumns:
    """What the prior on a user's basis depends on. A pulsar's last column stands in for those that it lacks."""

    coordinates: Float[Array, "members width *dimensions"]
    sizes: Float[Array, "members width"]  # the model's columns are the user's divided by these


@pytree
class Placement:
    """A process in the pulsars that have it, its `members`. It has at most `width` columns in each.

    Attributes:
        names: The members' names.
        pulsars: Their indices in the array.
        counts: Their numbers of frequency bins, or of columns in a user's basis.
        indices: Its columns in a model's (pulsars, columns) arrays, or ABSENT past a pulsar's last. With
            inter-frequency correlations, the columns are at the finer frequencies of `bases.inter_frequency`.
        copies: For a sampled index, the columns of each node, or ABSENT. Those of the first are `indices`. The others
            have no variance, and only take a share of those.
        fixed: The spectrum's fixed parameters, each in the shape that its entry of `eta` would have, flattened.
        switches: For a common process that is in some pulsars only, 1 in those and 0 in the others.
    """

    process: Process = static()
    names: tuple[str, ...] = label()
    pulsars: Int[np.ndarray, " members"] = static()
    counts: Int[np.ndarray, " members"] = static()
    indices: Int[np.ndarray, "members width"] = static()
    copies: Int[np.ndarray, "members nodes width"] | None = static(default=None)
    dtype: np.dtype = static()
    basis: FourierColumns | CustomColumns
    fixed: dict[str, Array]
    correlation: Correlation | None
    switches: Float[Array, " members"] | None = None

    @property
    def name(self) -> str:
        return self.process.name

    @property
    def gaussian(self) -> bool:
        return self.process.distribution is None

    @property
    def width(self) -> int:
        return self.indices.shape[1]

    @property
    def columns_per_bin(self) -> int:
        """How many columns share one variance: a sine and its cosine, or one column of a user's basis."""
        return 2 if isinstance(self.basis, FourierColumns) else 1

    @property
    def spans(self) -> Float[np.ndarray, " members"]:
        """Each member's span of a Fourier basis, s, in float64 on the host."""
        assert isinstance(self.basis, FourierColumns)
        return np.asarray(self.basis.span_parts, float).sum(axis=-1)

    @property
    def frequencies(self) -> Float[np.ndarray, "members frequencies"]:
        """Each member's frequencies of a Fourier basis, Hz, in float64 on the host."""
        assert isinstance(self.basis, FourierColumns)
        if self.basis.frequency_parts is not None:
            return np.asarray(self.basis.frequency_parts, float).sum(axis=-1)
        return quadrature(self.counts.max(), self.process.cutoff)[0] / self.spans[..., None]

    @property
    def bin_widths(self) -> Float[np.ndarray, "members frequencies"]:
        """The width of the band that each frequency stands for, Hz, in float64 on the host."""
        assert isinstance(self.basis, FourierColumns)
        if self.basis.bin_widths is not None:
            return np.asarray(self.basis.bin_widths, float)
        return quadrature(self.counts.max(), self.process.cutoff)[1] / self.spans[..., None]

    @property
    def columns(self) -> slice:
        """The columns of a common process, which are adjacent and the same in every pulsar."""
        return slice(int(self.indices[0, 0]), int(self.indices[0, -1]) + 1)

    def place(self, values: Float[Array, "#members width"], shape: tuple[int, int]) -> Float[Array, "pulsars columns"]:
        """An array of a model's `shape`, with `values` in this process's columns and zero elsewhere."""
        values = jnp.broadcast_to(values, self.indices.shape)
        adjacent = (self.indices == self.indices[0, 0] + np.arange(self.width)).all()
        if adjacent and len(self.pulsars) == shape[0]:
            return jnp.pad(values, ((0, 0), (self.columns.start, shape[1] - self.columns.stop)))
        rows, columns = np.nonzero(self.indices != ABSENT)
        source = np.full(shape, values.size)  # the index of the zero that is appended below
        source[self.pulsars[rows], self.indices[rows, columns]] = rows * self.width + columns
        return jnp.pad(values.ravel(), (0, 1))[source]

    def take(self, array: Float[Array, "pulsars columns"]) -> Float[Array, "members width"]:
        """This process's columns of a model's array, and zero where a pulsar has fewer."""
        if self.process.common:
            return array[:, self.columns]
        return jnp.where(self.indices != ABSENT, array[self.pulsars[:, None], self.indices], 0)

    def to_own_units(self, coefficients: Float[Array, "members width"]) -> Float[Array, "members width"]:
        """Coefficients of the model's columns, as those of the basis that the user gave."""
        return coefficients / self.basis.sizes if isinstance(self.basis, CustomColumns) else coefficients


def place_process(
    process: Process,
    bases: Mapping[str, Basis],
    names: Sequence[str],
    positions: Float[np.ndarray, "pulsars 3"],
    dtype: np.dtype,
) -> Placement:
    """Place a process on the first columns, as if it were the only one. `bases` has each member's, by name."""
    refuse_unknown(process.switched_on or (), names, f"pulsar in {process.name},")
    pulsars = np.array([i for i, name in enumerate(names) if name in bases])
    members = tuple(names[i] for i in pulsars)
    fourier = [basis for name in members if isinstance(basis := bases[name], FourierBasis)]
    custom = [basis for name in members if isinstance(basis := bases[name], CustomBasis)]
    if fourier:
        counts = np.array([basis.count for basis in fourier])
        widths = np.array([2 * len(quadrature(count, process.cutoff)[0]) for count in counts])
    else:
        counts = widths = np.array([basis.width for basis in custom])
    settings = process.spectrum.parameters
    fixed = [name for name in settings if not isinstance(settings[name], Prior)]
    return Placement(
        process=process,
        names=members,
        pulsars=pulsars,
        counts=counts,
        indices=np.where(np.arange(widths.max()) < widths[:, None], np.arange(widths.max()), ABSENT),
        dtype=dtype,
        basis=_fourier_columns(fourier, dtype) if fourier else _custom_columns(process, custom, dtype),
        fixed={name: jnp.asarray(fixed_values(process, name, members, counts), dtype) for name in fixed},
        switches=None if process.switched_on is None else jnp.asarray(np.isin(members, process.switched_on), dtype),
        correlation=correlation_of(process, positions, dtype),
    )


def column_sizes(process: Process, bases: Sequence[CustomBasis]) -> Float[np.ndarray, "members width"]:
    """What a model divides a user's columns by, so that their coefficients are delays. A common process has one set."""
    sizes = _padded([np.array(basis.sizes) for basis in bases])
    if process.common:
        sizes = np.broadcast_to(sizes.max(axis=0), sizes.shape)
    return np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True))


def fixed_values(process: Process, name: str, members: Sequence[str], counts: np.ndarray) -> np.ndarray:
    """A fixed spectral parameter, in the order that its entry of `eta` would have."""
    setting = process.spectrum.parameters[name]
    per_frequency = name in process.spectrum.per_frequency
    rows = []
    for pulsar, count in zip(members[:1] if process.common else members, counts, strict=False):
        if isinstance(setting, Mapping) and pulsar not in setting:
            raise InputError(f"{process.name}: {name} is fixed by pulsar, but has no value for {pulsar}")
        value = np.asarray(setting[pulsar] if isinstance(setting, Mapping) else setting, float)
        if value.ndim and len(value) != count:
            raise InputError(f"{process.name}: {name} has {len(value)} fixed values for {count} frequencies")
        rows.append(np.broadcast_to(value, count if per_frequency else 1))
    return np.concatenate(rows).reshape(() if process.common and not per_frequency else -1)


def _fourier_columns(bases: Sequence[FourierBasis], dtype: np.dtype) -> FourierColumns:
    def in_two_parts(values: np.ndarray) -> Array:
        rounded = values.astype(dtype)
        return jnp.asarray(np.stack([rounded, values - rounded], axis=-1), dtype)

    columns = FourierColumns(span_parts=in_two_parts(np.array([basis.span for basis in bases])))
    if bases[0].listed:
        frequencies = [basis.frequencies for basis in bases]
        widths = jnp.asarray(_padded([np.diff(each, prepend=0) for each in frequencies]), dtype)
        columns = replace(columns, frequency_parts=in_two_parts(_padded(frequencies)), bin_widths=widths)
    if log_ratios := [basis.nodes.log_ratios for basis in bases if basis.nodes]:
        columns = replace(columns, log_ratios=jnp.asarray(_padded(log_ratios), dtype))
    return columns


def _custom_columns(process: Process, bases: Sequence[CustomBasis], dtype: np.dtype) -> CustomColumns:
    coordinates = [np.array(basis.coordinates) for basis in bases]
    if len({each.shape[1:] for each in coordinates}) > 1:
        raise InputError(f"{process.name}: its coordinates must have the same number of dimensions in every pulsar")
    if process.common and len({basis.coordinates for basis in bases}) > 1:
        raise InputError(f"{process.name}: a common process needs the same columns and coordinates in every pulsar")
    return CustomColumns(
        coordinates=jnp.asarray(_padded(coordinates), dtype), sizes=jnp.asarray(column_sizes(process, bases), dtype)
    )


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The arrays stacked, with each one's last entry repeated up to the length of the longest."""
    longest = max(map(len, arrays))
    return np.array([array[np.minimum(np.arange(longest), len(array) - 1)] for array in arrays])
