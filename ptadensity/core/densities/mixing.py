"""R at one eta, for the processes whose parameters change their columns: sampled indices and dense priors.

With a sampled index, each column is a sum of fixed copies, one for each node of `bases.sampled_index`, times x^index.
The sum takes the place of the first node's copy. The others are a pulsar's last columns, and are then cut off. A dense
prior K = rho L L' is a diagonal one on the columns R L.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ptadensity.core.layout.data import Data, PulsarGroup
from ptadensity.core.layout.layout import Columns
from ptadensity.core.layout.placement import ABSENT, Placement
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior


def mixed_data(data: Data, prior: CoefficientPrior) -> Data:
    """The model's (R, y), for coefficients whose prior is diagonal in each pulsar."""
    indexed = [process for process in prior.processes if process.node_factors is not None]
    if indexed:
        widths = prior.layout.widths_without_copies
        groups = tuple(_with_copies_summed(group, indexed, int(widths[group.members].max())) for group in data.groups)
        # Such a group reads all of its rows, and so y must be zero in those that only pad it.
        data = replace(data, groups=groups, projections=data.projections * data.held)
    return data.mixed(prior.dense_mixing)


def on_copies(process: ProcessPrior, coefficients: Columns) -> Columns:
    """The coefficients of the model's own columns, where those of this process are given for the sums of its copies."""
    placement = process.placement
    assert process.node_factors is not None
    shares = process.node_factors[:, :, None] * placement.take(coefficients)[:, None]
    copies = _copies_of(placement, past_end=coefficients.shape[1])
    return coefficients.at[placement.pulsars[:, None, None], copies].set(shares, mode="drop")


def _with_copies_summed(group: PulsarGroup, indexed: Sequence[ProcessPrior], width: int) -> PulsarGroup:
    """The group cut to `width` columns. A narrower member keeps a few copies, which have no variance."""
    present = [process for process in indexed if np.isin(process.placement.pulsars, group.members).any()]
    if not present:
        return group
    columns = group.roots.mT
    summed = columns[:, :width]
    for process in present:
        assert process.node_factors is not None
        _, in_group, in_process = np.intersect1d(group.members, process.placement.pulsars, return_indices=True)
        copies = _copies_of(process.placement, past_end=group.width)[in_process]
        by_node = columns.at[in_group[:, None, None], copies].get(mode="fill", fill_value=0)
        sums = jnp.sum(by_node * process.node_factors[in_process, :, None, None], axis=1)
        summed = summed.at[in_group[:, None], copies[:, 0]].set(sums, mode="drop")
    return group.with_unordered_roots(summed.mT)


def _copies_of(placement: Placement, past_end: int) -> Int[np.ndarray, "members nodes width"]:
    """The columns of each node. Those that a pulsar lacks are out of bounds."""
    assert placement.copies is not None
    return np.where(placement.copies == ABSENT, past_end, placement.copies)
