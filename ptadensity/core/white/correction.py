"""From a pulsar's (R, y) under its reference noise to those under any other.

With the coefficients t of the timing model and a of the processes, the residuals are T [t; y - R a] + e. Let
L L' = T' N^-1 T and h = L^-1 T' N^-1 e, each split into the timing model's part (1) and that of R's rows (2).
Marginalizing t then leaves

    ln L = -|y(N) - R(N) a|^2 / 2 + c(N),    R(N) = L_22' R,    y(N) = L_22' y + h_2,
    -2 c(N) = e' N^-1 e - |h|^2 + ln det N + 2 ln det L_11 + (the bins' determinant),

less its value under the reference, where L = I and h = 0. So every form of the density applies as it is.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply_transposed, matmul
from ptadensity._base.linalg.lapack import cholesky_of_symmetric, solve_lower
from ptadensity._base.linalg.platforms import over_members
from ptadensity._base.linalg.semidefinite import semidefinite_root
from ptadensity.core.layout.data import Data, PulsarGroup
from ptadensity.core.white.products import Effects, inner_products
from ptadensity.core.white.tiles import TileGroup


class Correction(NamedTuple):
    """What takes each member of a group from its reference noise to another white noise."""

    lower: Float[Array, "members timing+rows timing+rows"]  # L
    pulls: Float[Array, "members timing+rows"]  # h
    constants: Float[Array, " members"]  # c


def correction_of(group: TileGroup, effects: Effects, *, differentiable: bool = True) -> Correction:
    """The correction of a group's pulsars to the white noise with these effects.

    Unless it is `differentiable`, it is NaN where the white noise is too far from the reference to factor.
    """
    width = group.padding.shape[1]
    factor = semidefinite_root if differentiable else cholesky_of_symmetric

    def of_member(member: tuple[Array, Array, Array]) -> Correction:
        products, misfit, padding = member
        lower = factor(products[:width, :width] + jnp.diag(padding))
        pulls = solve_lower(lower, products[:width, width])
        unfitted = products[width, width] - jnp.sum(pulls**2)
        return Correction(lower, pulls, -(unfitted + misfit) / 2 - jnp.log(jnp.diagonal(lower)[: group.timing]).sum())

    return over_members(of_member, (*inner_products(group, effects, differentiable=differentiable), group.padding))


def corrected_data(data: Data, groups: tuple[TileGroup, ...], corrections: list[Correction]) -> Data:
    """The data R(N) and y(N) under the corrected white noise. Pulsars in none of the groups keep theirs."""
    pulsars, rows = data.projections.shape
    dtype = data.projections.dtype
    lowers = jnp.tile(jnp.eye(rows, dtype=dtype), (pulsars, 1, 1))
    pulls = jnp.zeros((pulsars, rows), dtype)
    for group, correction in zip(groups, corrections, strict=True):
        own = slice(group.timing, group.timing + rows)
        count = min(rows, group.padding.shape[1] - group.timing)
        lowers = lowers.at[group.members, :count, :count].set(correction.lower[:, own, own])
        pulls = pulls.at[group.members, :count].set(correction.pulls[:, own])
    turned = tuple(_turned(group, lowers[group.members, : group.rows, : group.rows]) for group in data.groups)
    return replace(data, groups=turned, projections=apply_transposed(lowers, data.projections) + pulls)


def _turned(group: PulsarGroup, lowers: Float[Array, "members rows rows"]) -> PulsarGroup:
    """The group with L' R in place of R. As L' is upper triangular, the rows keep the order that `layout` gave."""
    roots = matmul(lowers.mT, group.roots)
    padded = jnp.pad(roots, ((0, 0), (0, 0), (0, group.bands[0].shape[2] - group.width)))
    return replace(group, bands=group.in_bands(padded), grams=None if group.grams is None else matmul(roots.mT, roots))
