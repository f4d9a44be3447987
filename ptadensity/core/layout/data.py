"""The data (R, y) as the densities take them. For coefficients a on a model's columns, ln L = -|y - R a|^2 / 2.

Pulsars of like width are batched in groups, so that none pays for the widest in the array. Within a group, R is cut
into bands of rows, so that none pays for the tallest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.cholesky import apply, apply_transposed, matmul
from ptadensity._base.linalg.platforms import by_platform
from ptadensity._base.linalg.spans import WhitenedInSpan, whiten_in_span
from ptadensity._base.linalg.whitening import Whitened, band_height, join_bands, rows_reached, staircase, whiten
from ptadensity._base.pytrees import pytree, static

NARROWER = 0.6  # a pulsar this much narrower than its group's widest starts a new group
NARROW = 72  # columns: below this, another group costs more to compile than it saves
VECTOR_WIDTH = 8  # rows padded to whole SIMD registers multiply faster

Rows = Float[Array, "pulsars rows"]
Results = TypeVar("Results")


@pytree
class PulsarGroup:
    """R of some pulsars, 1/ns, filled up with zeros.

    Attributes:
        members: Their indices in the array. Those that reach the most bands come first.
        width: The number of columns of the widest. The bands have a few more, up to a multiple of VECTOR_WIDTH.
        bands: Each holds some rows of R, for as many of the first members as have those rows.
        grams: R'R, for the standardized forms alone. It shapes their transform, and so what z means, but whatever it
            holds, the posterior of the parameters is that of R and y.
        epsilon: That of the dtype in which the model was built. It sizes that transform's jitter.
        is_ordered: Whether the rows are as `layout` leaves them: as few as will do, and in a good order to factor.
    """

    members: Int[np.ndarray, " members"] = static()
    width: int = static()
    epsilon: float = static()
    is_ordered: bool = static(default=True)
    bands: tuple[Float[Array, "reaching band_rows padded_width"], ...]
    grams: Float[Array, "members width width"] | None

    @property
    def rows(self) -> int:
        return len(self.bands) * self.bands[0].shape[-2]

    @property
    def roots(self) -> Float[Array, "members rows width"]:
        return join_bands(self.bands, len(self.members))[:, :, : self.width]

    @property
    def held(self) -> Bool[np.ndarray, "members rows"]:
        """Which rows lie in a band."""
        return rows_reached(self.bands)

    def pad(self, values: Float[Array, "members width"]) -> Float[Array, "members padded_width"]:
        return jnp.pad(values, ((0, 0), (0, -self.width % VECTOR_WIDTH)))

    def times(self, coefficients: Float[Array, "members width"]) -> Float[Array, "members rows"]:
        """The product R a of each member."""

        def band_by_band() -> Array:
            padded = self.pad(coefficients)
            return join_bands([apply(band, padded[: len(band)]) for band in self.bands], len(self.members))

        return by_platform(cpu=band_by_band, accelerator=lambda: apply(self.roots, coefficients))

    def transposed_times(self, values: Float[Array, "members rows"]) -> Float[Array, "members width"]:
        """The product R' y of each member."""

        def band_by_band() -> Array:
            total = jnp.zeros((len(self.members), self.bands[0].shape[2]), values.dtype)
            for band, own in zip(self.bands, jnp.split(values, len(self.bands), axis=1), strict=True):
                total += join_bands([apply_transposed(band, own[: len(band)])], len(self.members))
            return total[:, : self.width]

        return by_platform(cpu=band_by_band, accelerator=lambda: apply_transposed(self.roots, values))

    def in_bands(self, roots: Float[Array, "members rows padded_width"]) -> tuple[Array, ...]:
        """Other matrices of the members, cut into bands as their R is."""
        pieces = jnp.split(roots, len(self.bands), axis=1)
        return tuple(piece[: len(band)] for piece, band in zip(pieces, self.bands, strict=True))

    def whitened(
        self,
        variances: Float[Array, "members width"],
        means: Float[Array, "members width"],
        projections: Float[Array, "members rows"],
    ) -> Whitened | WhitenedInSpan:
        """R and y - R m, whitened by C = I + R diag(phi) R'. The columns keep their padding. Not differentiable."""
        if self.is_ordered:
            return whiten(self.bands, self.pad(variances), self.pad(means), projections)
        return whiten_in_span(
            join_bands(self.bands, len(self.members)), self.pad(variances), self.pad(means), projections
        )

    def with_unordered_roots(self, roots: Float[Array, "members rows columns"]) -> "PulsarGroup":
        """The group with another R, which may be narrower, in one band. It serves the collapsed form alone."""
        width = roots.shape[2]
        band = jnp.pad(roots, ((0, 0), (0, 0), (0, -width % VECTOR_WIDTH)))
        return replace(self, width=width, is_ordered=False, bands=(band,), grams=None)

    def mixed(self, mixing: Float[Array, "members columns columns"]) -> "PulsarGroup":
        """The group with R L in place of R, for the matrices L of `mixing`."""
        spare = (0, -self.width % VECTOR_WIDTH)
        mixing = jnp.pad(mixing[:, : self.width, : self.width], ((0, 0), spare, spare))
        bands = by_platform(
            cpu=lambda: tuple(matmul(band, mixing[: len(band)]) for band in self.bands),
            accelerator=lambda: self.in_bands(matmul(join_bands(self.bands, len(self.members)), mixing)),
        )
        group = replace(self, bands=bands)
        return group if self.grams is None else replace(group, grams=matmul(group.roots.mT, group.roots))


@pytree
class Data:
    """R and y of the whole array, with zeros where a pulsar has fewer rows or columns."""

    groups: tuple[PulsarGroup, ...]
    projections: Rows  # y
    # What rounding y to its dtype lost. No density feels that, but the constant |y|^2 / 2 of a loud pulsar does.
    rounding: Rows
    columns: int = static()

    @property
    def rows(self) -> int:
        return self.projections.shape[-1]

    @property
    def roots(self) -> Float[Array, "pulsars rows columns"]:
        """Every pulsar's R, 1/ns, in one array."""
        return self.by_group(lambda group: fill_up(group.roots, self.rows, self.columns))

    @property
    def held(self) -> Bool[np.ndarray, "pulsars rows"]:
        """The rows that the densities read."""
        held = np.zeros(self.projections.shape[-2:], bool)
        for group in self.groups:
            held[group.members, : group.rows] = group.held
        return held

    @property
    def exact_projections(self) -> Float[np.ndarray, "pulsars rows"]:
        """y in float64, on the host."""
        return np.asarray(self.projections, float) + np.asarray(self.rounding, float)

    @property
    def half_squares(self) -> Float[Array, ""]:
        """The constant |y|^2 / 2, summed over the pulsars."""
        return jnp.sum((self.projections + self.rounding) ** 2, where=self.held) / 2

    def with_projections(self, projections: Float[Array | np.ndarray, "pulsars rows"]) -> "Data":
        """The data with another y, which may be given in a wider dtype."""
        dtype = self.projections.dtype
        rounded = projections.astype(dtype)
        return replace(self, projections=jnp.asarray(rounded), rounding=jnp.asarray(projections - rounded, dtype))

    def shifted(self, shifts: Rows | None) -> "Data":
        """The data with a signal's `shifts` taken out of y."""
        return self if shifts is None else replace(self, projections=self.projections - shifts)

    def mixed(self, mixing: Float[Array, "pulsars columns columns"] | None) -> "Data":
        """The data of coefficients c, where a = L c for the matrices L of `mixing`."""
        if mixing is None:
            return self
        return replace(self, groups=tuple(group.mixed(_rows_of(mixing, group.members)) for group in self.groups))

    def by_group(self, function: Callable[..., Results], *arrays: Float[Array, "pulsars ..."]) -> Results:
        """Call `function(group, ...)` with each group's rows of the arrays, and join its results in pulsar order."""
        results = [function(group, *(_rows_of(array, group.members) for array in arrays)) for group in self.groups]
        order = np.argsort(np.concatenate([group.members for group in self.groups]))
        return jax.tree.map(lambda *parts: _rows_of(jnp.concatenate(parts), order), *results)


def pack_data(
    roots: Sequence[np.ndarray], projections: Sequence[np.ndarray], dtype: np.dtype, *, with_grams: bool
) -> Data:
    """Pack each pulsar's own R (1/ns) and y into groups of like width."""
    widths = np.array([root.shape[1] for root in roots])
    groups = tuple(_group(roots, members, dtype, with_grams) for members in _of_like_width(widths))
    rows = max(group.rows for group in groups)
    zeros = jnp.asarray(np.zeros((len(roots), rows), dtype))
    blank = Data(groups=groups, projections=zeros, rounding=zeros, columns=int(widths.max()))
    return blank.with_projections(stack_rows(projections, rows))


def stack_rows(vectors: Sequence[np.ndarray], rows: int) -> Float[np.ndarray, "pulsars rows"]:
    return np.array([np.pad(vector, (0, rows - len(vector))) for vector in vectors], float)


def fill_up(array: Array, *lengths: int) -> Array:
    """The array padded with zeros to these lengths, along the axes after the first."""
    missing = [(0, length - present) for length, present in zip(lengths, array.shape[1:], strict=True)]
    return jnp.pad(array, [(0, 0), *missing])


def _rows_of(array: Array, indices: np.ndarray) -> Array:
    if np.array_equal(indices, np.arange(len(array))):
        return array
    return array.at[indices].get(unique_indices=True, mode="promise_in_bounds")


def _of_like_width(widths: np.ndarray) -> list[np.ndarray]:
    """The indices of the pulsars in each group, from the pulsars' numbers of columns."""
    limits: list[int] = []
    for width in sorted(widths.tolist(), reverse=True):
        if not limits or (limits[-1] > NARROW and 0 < width < NARROWER * limits[-1]):
            limits.append(width)
    labels = np.sum(widths[:, None] <= limits, axis=1) - 1
    return [np.flatnonzero(labels == label) for label in range(len(limits))]


def _group(roots: Sequence[np.ndarray], members: np.ndarray, dtype: np.dtype, with_grams: bool) -> PulsarGroup:
    height = band_height(max(len(roots[i]) for i in members))
    members = np.array(sorted(members, key=lambda i: -math.ceil(len(roots[i]) / height)))
    width = max(roots[i].shape[1] for i in members)
    own = [np.pad(roots[i], ((0, 0), (0, width - roots[i].shape[1]))) for i in members]
    bands = staircase([np.pad(root, ((0, 0), (0, -width % VECTOR_WIDTH))) for root in own], dtype)
    grams = jnp.asarray(np.array([root.T @ root for root in own]), dtype) if with_grams else None
    epsilon = float(np.finfo(dtype).eps)
    return PulsarGroup(members=members, width=width, epsilon=epsilon, bands=tuple(map(jnp.asarray, bands)), grams=grams)
