"""Signals under sampled white noise: s, d'c and c'c as `deterministic.rows` defines them, from delays at the TOAs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.linalg.lapack import solve_lower, solve_lower_transposed
from ptadensity._base.linalg.platforms import over_members
from ptadensity._base.pytrees import pytree, static
from ptadensity.core.deterministic.placement import Source
from ptadensity.core.deterministic.projection import BLOCK, Factors, Products, ToaProjection
from ptadensity.core.layout.data import fill_up
from ptadensity.core.parameters.naming import Arrays
from ptadensity.core.white.correction import Correction
from ptadensity.core.white.products import Effects, over_tiles
from ptadensity.core.white.tiles import Tile, TileGroup, indices
from ptadensity.core.white.vectors import columns_times, columns_transposed, precision_times, residuals_of
from ptadensity.pulsars.pulsar import Pulsar


@pytree
class WhiteProjection:
    """The projection of signals in the pulsars whose white noise is sampled, at one value of that noise."""

    at_toas: ToaProjection  # which gives the delays, and projects none
    counts: Int[np.ndarray, " members"] = static()  # of the TOAs
    groups: tuple[TileGroup, ...]
    effects: Effects | None
    corrections: tuple[Correction, ...]
    differentiable: bool = static(default=True)

    @classmethod
    def of(
        cls, members: Sequence[int], pulsars: Sequence[Pulsar], sources: Sequence[Source], rows: int, dtype: np.dtype
    ) -> "WhiteProjection":
        """The projection for the pulsars at the indices `members`. It needs `under` before it can project."""
        at_toas = ToaProjection.of(members, pulsars, sources, rows, dtype)
        return cls(
            at_toas=at_toas,
            counts=np.array([len(pulsars[i].toas) for i in members]),
            groups=(),
            effects=None,
            corrections=(),
        )

    def under(
        self,
        groups: tuple[TileGroup, ...],
        effects: Effects,
        corrections: Sequence[Correction],
        *,
        differentiable: bool,
    ) -> "WhiteProjection":
        """The projection under the white noise with these effects and corrections."""
        own = tuple(corrections)
        return replace(self, groups=groups, effects=effects, corrections=own, differentiable=differentiable)

    @property
    def pulsars(self) -> Int[np.ndarray, " members"]:
        return self.at_toas.pulsars

    def delays(self, sources: Sequence[Source], theta: Arrays, factors: Factors) -> Float[Array, " blocks*block"]:
        return self.at_toas.delays(sources, theta, factors)

    def project(self, delays: Float[Array, "sets blocks*block"]) -> Products:
        parts = [self._products(*each, delays) for each in zip(self.groups, self.corrections, strict=True)]
        order = np.argsort(np.concatenate([group.members for group in self.groups]))
        return jax.tree.map(lambda *each: jnp.concatenate(each)[order], *parts)

    def in_tiles(
        self, group: TileGroup, delays: Float[Array, "sets blocks*block"]
    ) -> Float[Array, "tiles sets height cells"]:
        """The delays in a group's tiles. They are zero in the rows of DM measurements, which no signal moves."""
        starts = BLOCK * np.searchsorted(self.at_toas.block_pulsars, group.members)
        counts = self.counts[np.searchsorted(self.pulsars, group.members)]
        owners, rows = indices(group.tiles.owner)[:, None, None], indices(group.tiles.rows)
        is_toa = rows < jnp.asarray(counts)[owners]
        return jnp.where(is_toa, delays[:, jnp.asarray(starts)[owners] + rows * is_toa], 0).swapaxes(0, 1)

    def _products(
        self, group: TileGroup, correction: Correction, delays: Float[Array, "sets blocks*block"]
    ) -> Products:
        """The products of several sets of delays in one group's pulsars.

        The remainders are formed as vectors, since |c|^2 as a difference of squares would lose float32's digits.
        """
        effects = self.effects
        assert effects is not None
        tiled = self.in_tiles(group, delays)
        sets = len(delays)
        summed = partial(over_tiles, group, differentiable=self.differentiable)

        def along_columns(tile: Tile, number: Array) -> Float[Array, "columns sets"]:
            return columns_transposed(group, tile, precision_times(group, tile, effects, tiled[number]))

        def fit(member: tuple[Array, Array]) -> tuple[Array, Array]:
            lower, overlaps = member
            pulls = solve_lower(lower, overlaps)
            return pulls, solve_lower_transposed(lower, pulls)

        overlaps = summed(along_columns)  # T' N^-1 delays
        pulls, fits = over_members(fit, (correction.lower, overlaps))

        def of_remainders(tile: Tile, number: Array) -> Float[Array, "1+sets sets"]:
            remainders = tiled[number] - columns_times(group, tile, fits[indices(tile.owner)])
            both = jnp.concatenate([residuals_of(tile, effects)[None], remainders])
            return jnp.sum(both[:, None] * precision_times(group, tile, effects, remainders), axis=(2, 3))

        grams = summed(of_remainders)
        rows = self.at_toas.rows
        shifts = fill_up(pulls[:, group.timing : group.timing + rows].mT, sets, rows)
        return Products(shifts, grams[:, 0], grams[:, 1:])
