"""From signals' delays to what the likelihood needs of them: s, d'c and c'c, which `rows` defines.

A pulsar's signals are evaluated either at the nodes of the tapered basis, or at every TOA.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.cholesky import apply, matmul
from ptadensity._base.linalg.platforms import by_platform
from ptadensity._base.linalg.skipping import zeros_unless
from ptadensity._base.pytrees import pytree, static
from ptadensity._base.units import NANOSECOND
from ptadensity.core.deterministic.placement import Source
from ptadensity.core.deterministic.rows import TaperedRows, chromatic_indices
from ptadensity.core.layout.data import fill_up, stack_rows
from ptadensity.core.parameters.naming import Arrays
from ptadensity.core.reduction.directions import Directions
from ptadensity.parts.bases.basis import toa_factors
from ptadensity.parts.bases.tapered import Window
from ptadensity.parts.waveforms.signals import EPOCH
from ptadensity.pulsars.noise.white_noise import modes_of
from ptadensity.pulsars.pulsar import Pulsar

BLOCK = 64  # TOAs; each pulsar's are padded to whole blocks, so that one call of a waveform serves them all

Factors = Sequence[ArrayLike] | Float[Array, " sources"]  # what each source's delays are multiplied by


class Products(NamedTuple):
    """What the likelihood needs of several sets of delays, in each pulsar."""

    shifts: Float[Array, "pulsars sets rows"]  # s
    overlaps: Float[Array, "pulsars sets"]  # d'c
    grams: Float[Array, "pulsars sets sets"]  # c'c


@pytree
class TaperedProjection:
    """The projection for pulsars whose signals are all smooth. Its cost does not depend on their TOAs."""

    pulsars: Int[np.ndarray, " members"] = static()
    window: Window = static()
    rows: int = static()
    operator: Float[Array, "members nodes rows+extra_rows"]  # from delays, ns, to s and c
    remainders: Float[Array, "members extra_rows"]  # d

    @classmethod
    def of(cls, parts: Mapping[int, TaperedRows], window: Window, rows: int, dtype: np.dtype) -> "TaperedProjection":
        """The projection of these pulsars' rows, by index, for zero residuals."""
        extra = max(len(part.remainder) for part in parts.values())
        operators = []
        for shift, remainder in parts.values():
            padded = np.zeros((rows + extra, shift.shape[1]))
            padded[: len(shift)] = shift
            padded[rows : rows + len(remainder)] = remainder
            operators.append(padded.T * NANOSECOND)
        return cls(
            pulsars=np.array(list(parts)),
            window=window,
            rows=rows,
            operator=jnp.asarray(np.array(operators), dtype),
            remainders=jnp.asarray(np.zeros((len(parts), extra), dtype)),
        )

    def with_remainders(self, remainders: Mapping[int, np.ndarray]) -> "TaperedProjection":
        own = stack_rows([remainders[i] for i in self.pulsars], self.remainders.shape[1])
        return replace(self, remainders=jnp.asarray(own, self.remainders.dtype))

    def delays(self, sources: Sequence[Source], theta: Arrays, factors: Factors) -> Float[Array, "members nodes"]:
        times = jnp.asarray(self.window.nodes - EPOCH, self.operator.dtype)
        sums = dict.fromkeys(chromatic_indices(sources), jnp.zeros((len(self.pulsars), len(times)), times.dtype))
        for k, source in enumerate(sources):
            if source.signal.max_frequency:
                sums[source.signal.chromatic_index] += factors[k] * source.delays(theta, times, self.pulsars)
        return jnp.hstack(list(sums.values()))

    def project(self, delays: Float[Array, "sets members nodes"]) -> Products:
        both = matmul(delays.swapaxes(0, 1), self.operator)
        shifts, remainders = both[..., : self.rows], both[..., self.rows :]
        overlaps = jnp.sum(remainders * self.remainders[:, None], axis=-1)
        grams = jnp.sum(remainders[:, :, None] * remainders[:, None], axis=-1)
        return Products(shifts, overlaps, grams)


@pytree
class PulsarAtToas:
    """What whitens and projects the delays of one pulsar. `pulsars.noise.white_noise` has the formula for ECORR."""

    rank: int = static()
    toas: int = static()  # any further rows are DM measurements, which no signal moves
    # The entries of V sqrt(shrinkage), with their rows and columns.
    mode_places: Int[np.ndarray, "2 entries"] = static()
    modes: Float[Array, " entries"]
    weights: Float[Array, " toas"]  # 1 / sigma, 1/ns
    directions: Float[Array, "toas rank+timing"]  # those of R's rows, and then of the timing model
    remainder: Float[Array, " toas"]  # d

    @classmethod
    def of(cls, directions: Directions, dtype: np.dtype) -> "PulsarAtToas":
        """The arrays for a pulsar with these directions, for zero residuals."""
        noise = directions.noise
        weights = noise.variances**-0.5
        modes = modes_of(noise)
        entries = modes.vectors.tocoo()
        return cls(
            rank=directions.rows.shape[1],
            toas=len(weights) - len(noise.dm_jumps),
            mode_places=np.array([entries.row, entries.col]),
            modes=jnp.asarray(entries.data * np.sqrt(modes.shrinkage)[entries.col], dtype),
            weights=jnp.asarray(weights * NANOSECOND, dtype),
            directions=jnp.asarray(np.hstack([directions.rows, directions.timing]), dtype),
            remainder=jnp.asarray(np.zeros(len(weights), dtype)),
        )

    def project(self, delays: Float[Array, "sets toas"], rows: int) -> Products:
        """The products of several sets of delays in this pulsar.

        The remainder is formed as a vector, since |c|^2 as a difference of squares would lose float32's digits.
        """
        white = jnp.pad(delays, ((0, 0), (0, len(self.weights) - self.toas))) * self.weights
        if self.mode_places.size:
            white = _less_jitter(white, self.mode_places, self.modes)
        along = matmul(white, self.directions)
        remainders = white - jnp.einsum("jk,nk->jn", along, self.directions, precision="highest")
        shifts = jnp.pad(along[:, : self.rank], ((0, 0), (0, rows - self.rank)))
        return Products(shifts, matmul(remainders, self.remainder), matmul(remainders, remainders.T))


def _less_jitter(
    white: Float[Array, "sets toas"], places: Int[np.ndarray, "2 entries"], entries: Float[Array, " entries"]
) -> Float[Array, "sets toas"]:
    """Delays that are already divided by the TOAs' deviations, whitened by ECORR too.

    The `places` and `entries` of its modes are as in `PulsarAtToas`.
    """
    toas, modes = places
    sums = jax.ops.segment_sum((white[:, toas] * entries).T, modes, int(modes.max()) + 1)
    return white - jax.ops.segment_sum(sums[modes] * entries[:, None], toas, white.shape[1]).T


@pytree
class ToaProjection:
    """The projection for pulsars that see a sharp signal: exact for any waveform, at a cost that grows with TOAs."""

    pulsars: Int[np.ndarray, " members"] = static()
    block_pulsars: Int[np.ndarray, " blocks"] = static()  # the pulsar of each block of TOAs
    rows: int = static()
    times: Float[Array, "blocks block"]  # seconds from the epoch
    radio_frequencies: Float[Array, "blocks block"] | None  # MHz
    # Of each source, in the blocks of the pulsars that see it; None where it has none.
    chromatic_factors: tuple[Float[Array, "seen block"] | None, ...]
    columns: tuple[Float[Array, "seen block columns"] | None, ...]
    members: tuple[PulsarAtToas, ...]
    wanted: Bool[Array, " all_pulsars"] | None = None  # the others' products are zero

    @classmethod
    def of(
        cls,
        parts: Sequence[int],
        pulsars: Sequence[Pulsar],
        sources: Sequence[Source],
        rows: int,
        dtype: np.dtype,
    ) -> "ToaProjection":
        """The projection for the pulsars at the indices `parts`. It gives delays, but needs `members` to project."""

        def in_blocks(values: Sequence[np.ndarray]) -> Array:
            padded = np.concatenate(
                [each[np.minimum(np.arange(_padded_length(each)), len(each) - 1)] for each in values]
            )
            return jnp.asarray(padded.reshape(-1, BLOCK, *padded.shape[1:]), dtype)

        def where_seen(source: Source, function: Callable[[Pulsar], np.ndarray] | None) -> Array | None:
            seeing = [pulsars[i] for i in parts if source.members[i]]
            return in_blocks(list(map(function, seeing))) if function and seeing else None

        def chromatic_factors(source: Source) -> Array | None:
            index = source.signal.chromatic_index
            return where_seen(source, partial(toa_factors, chromatic_index=index, selection=None) if index else None)

        radio = [each for i in parts if (each := pulsars[i].radio_frequencies) is not None]
        return cls(
            pulsars=np.array(list(parts)),
            block_pulsars=np.repeat(list(parts), [_padded_length(pulsars[i].toas) // BLOCK for i in parts]),
            rows=rows,
            times=in_blocks([pulsars[i].toas - EPOCH for i in parts]),
            radio_frequencies=in_blocks(radio) if len(radio) == len(parts) else None,
            chromatic_factors=tuple(map(chromatic_factors, sources)),
            columns=tuple(where_seen(source, source.signal.columns) for source in sources),
            members=(),
        )

    def with_remainders(self, remainders: Mapping[int, np.ndarray]) -> "ToaProjection":
        own = [jnp.asarray(remainders[i], self.times.dtype) for i in self.pulsars]
        return replace(
            self, members=tuple(replace(each, remainder=d) for each, d in zip(self.members, own, strict=True))
        )

    def delays(self, sources: Sequence[Source], theta: Arrays, factors: Factors) -> Float[Array, " blocks*block"]:
        total = jnp.zeros_like(self.times)
        for k, (source, chromatic, columns) in enumerate(
            zip(sources, self.chromatic_factors, self.columns, strict=True)
        ):
            seen = source.members[self.block_pulsars]
            if not seen.any():
                continue
            blocks = slice(None) if seen.all() else np.flatnonzero(seen)
            radio = None if self.radio_frequencies is None else self.radio_frequencies[blocks]
            delays = factors[k] * source.delays(theta, self.times[blocks], self.block_pulsars[blocks], radio, columns)
            total = total.at[blocks].add(delays if chromatic is None else delays * chromatic)
        return total.ravel()

    def project(self, delays: Float[Array, "sets blocks*block"]) -> Products:
        return by_platform(delays, cpu=self._project_in_turn, accelerator=self._project_at_once)

    @property
    def _starts(self) -> list[int]:
        """Where each member's delays begin."""
        return [BLOCK * int(np.argmax(self.block_pulsars == pulsar)) for pulsar in self.pulsars]

    def _project_in_turn(self, delays: Float[Array, "sets blocks*block"]) -> Products:
        products = []
        for pulsar, member, start in zip(self.pulsars, self.members, self._starts, strict=True):
            work = partial(member.project, delays[:, start : start + member.toas], self.rows)
            products.append(work() if self.wanted is None else zeros_unless(self.wanted[pulsar], work))
        return jax.tree.map(lambda *each: jnp.stack(each), *products)

    def _project_at_once(self, delays: Float[Array, "sets blocks*block"]) -> Products:
        """`PulsarAtToas.project` for all members, whose rows are cut into blocks of one shape."""
        members, sets = self.members, len(delays)
        lengths = np.array([_padded_length(member.weights) for member in members])
        firsts = np.cumsum(lengths) - lengths
        owners = np.repeat(np.arange(len(members)), lengths // BLOCK)

        def joined(arrays: Sequence[Array], *width: int) -> Array:
            shapes = [(length, *width) for length in lengths]
            return jnp.concatenate([fill_up(each[None], *shape)[0] for each, shape in zip(arrays, shapes, strict=True)])

        def by_member(by_block: Array) -> Array:
            return jax.ops.segment_sum(by_block, owners, len(members), indices_are_sorted=True)

        places = np.full(lengths.sum(), delays.shape[1])  # out of bounds in the padding and the DM measurements
        for member, first, start in zip(members, firsts, self._starts, strict=True):
            places[first : first + member.toas] = start + np.arange(member.toas)
        white = delays.at[:, places].get(mode="fill", fill_value=0) * joined([member.weights for member in members])

        mode_counts = [member.mode_places[1].max(initial=-1) + 1 for member in members]
        if sum(mode_counts):
            offsets = np.column_stack([firsts, np.cumsum(mode_counts) - mode_counts])[:, :, None]
            mode_places = np.hstack([each.mode_places + offset for each, offset in zip(members, offsets, strict=True)])
            white = _less_jitter(white, mode_places, jnp.concatenate([member.modes for member in members]))

        width = max(self.rows, *(member.directions.shape[1] for member in members))
        directions = joined([member.directions for member in members], width).reshape(-1, BLOCK, width)
        unfitted = joined([member.remainder for member in members]).reshape(-1, BLOCK)
        in_blocks = white.reshape(sets, -1, BLOCK).swapaxes(0, 1)
        along = by_member(matmul(in_blocks, directions))
        remainders = in_blocks - matmul(along[owners], directions.mT)
        is_row = np.arange(self.rows) < np.array([member.rank for member in members])[:, None, None]
        products = Products(
            shifts=jnp.where(is_row, along[:, :, : self.rows], 0),
            overlaps=by_member(apply(remainders, unfitted)),
            grams=by_member(matmul(remainders, remainders.mT)),
        )
        if self.wanted is None:
            return products
        wanted = self.wanted[self.pulsars]
        return jax.tree.map(lambda each: jnp.where(wanted, each.T, 0).T, products)


def _padded_length(values: np.ndarray | Array) -> int:
    return len(values) + -len(values) % BLOCK


Projection = TaperedProjection | ToaProjection
