"""Dense priors and sampled chromatic indices, whose parameters change a process's columns.

A dense prior K = rho L L' is a diagonal one on the columns R L. With a sampled index, each column is a sum of fixed
copies, one for each node of `bases.sampled_index`, times x^index. Either way the model's R becomes R M, and its inner
products become M' R'R M. The copies have no part after that, so the sweeps drop them: a sampled index adds no columns
to any factorization.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.linalg.cholesky import matmul
from ptadensity.core.layout.layout import Layout
from ptadensity.core.layout.placement import ABSENT, Placement
from ptadensity.core.parameters.evaluate import ProcessPrior, evaluate_process
from ptadensity.core.parameters.naming import Arrays


class MixedProcess(NamedTuple):
    """One process's part of M. Where a pulsar lacks a column, its number lies past the last."""

    sources: Int[Array, "*pulsars nodes width"]  # the model's columns; a dense prior has one node
    targets: Int[Array, "*pulsars width"]  # the columns without copies
    node_factors: Float[Array, "*pulsars nodes"] | None
    root: Float[Array, "*pulsars width width"] | None  # L


class Mixing(NamedTuple):
    """M, of several pulsars or of one. It is the identity on the `kept` columns, but for those of the processes."""

    kept: Int[Array, "*pulsars columns"]
    processes: tuple[MixedProcess, ...]

    def of_rows(self, matrix: Float[Array, "model_columns size"]) -> Float[Array, "columns size"]:
        """M' times a matrix, for one pulsar."""
        mixed = matrix.at[self.kept].get(mode="fill", fill_value=0)
        for process in self.processes:
            rows = matrix.at[process.sources].get(mode="fill", fill_value=0)
            if process.node_factors is not None:
                rows = rows * process.node_factors[:, None, None].astype(matrix.dtype)
            block = rows.sum(axis=0)
            if process.root is not None:
                block = matmul(process.root.T.astype(matrix.dtype), block)
            mixed = mixed.at[process.targets].set(block, mode="drop")
        return mixed

    def of_products(self, products: Float[Array, "model_columns model_columns"]) -> Float[Array, "columns columns"]:
        """M' T M for a symmetric T, for one pulsar."""
        return self.of_rows(self.of_rows(products).T)


def is_mixed(placement: Placement) -> bool:
    return placement.process.dense or placement.process.index_prior is not None


def precise_process(placement: Placement, eta: Arrays) -> ProcessPrior:
    """The process at `eta`, with the root of a built-in kernel in float64.

    A smooth kernel's least eigenvalues are no larger than the rounding of float32, which would make ln L rough. A
    user's own covariance is promised the model's dtype, and keeps it.
    """
    if not placement.process.dense or placement.process.spectrum.custom:
        return evaluate_process(placement, eta)
    with jax.enable_x64():
        # JAX 0.10 fails on a NumPy array that it has seen with x64 off, and so gets a copy.
        wide = replace(placement, dtype=np.dtype(float), counts=placement.counts.copy())
        process = evaluate_process(*jax.tree.map(lambda array: array.astype(float), (wide, eta)))
        return process._replace(placement=placement, log_spectrum=process.log_spectrum.astype(placement.dtype))


def without_copies(layout: Layout) -> Layout:
    """The layout of the columns of R M. The copies are each pulsar's last columns, so no other changes its number."""
    if all(p.copies is None for p in layout.placements):
        return layout
    widths = layout.widths_without_copies
    used = np.arange(widths.max()) < widths[:, None]
    return replace(layout, used=used, placements=tuple(replace(p, copies=None) for p in layout.placements))


def mixing_of(
    layout: Layout, processes: Sequence[ProcessPrior], members: Int[np.ndarray, " members"], width: int
) -> Mixing:
    """M of some pulsars, with `width` columns. `layout` is the model's, and the processes lie in `without_copies`."""
    past_end = layout.shape[1]
    kept = np.where(np.arange(width) < layout.widths_without_copies[members, None], np.arange(width), past_end)
    in_model = {p.name: p for p in layout.placements}
    present = [process for process in processes if np.isin(members, process.placement.pulsars).any()]
    return Mixing(jnp.asarray(kept, np.int32), tuple(_mixed_process(p, in_model, members, past_end) for p in present))


def _mixed_process(
    process: ProcessPrior, in_model: Mapping[str, Placement], members: Int[np.ndarray, " members"], past_end: int
) -> MixedProcess:
    placement = in_model[process.name]
    has_it = np.isin(members, placement.pulsars)
    rows = np.where(has_it, np.searchsorted(placement.pulsars, members), 0)

    def numbered(indices: np.ndarray) -> Array:
        is_real = (indices[rows].T != ABSENT) & has_it
        return jnp.asarray(np.where(is_real.T, indices[rows], past_end), np.int32)

    sources = placement.indices[:, None] if placement.copies is None else placement.copies
    root = process.mixing
    if root is not None:
        root = jnp.broadcast_to(root, (len(members), *root.shape)) if placement.process.common else root[rows]
    node_factors = None if process.node_factors is None else process.node_factors[rows]
    return MixedProcess(numbered(sources), numbered(process.placement.indices), node_factors, root)
