"""Terms for any few processes of a pulsar that can take each other's place, such as DM noise and the solar wind.

Which those are is known only after warm-up, so the sampler names them. They then make up a focus of their own, with the
pulsar's red noise. Its size is fixed beforehand, to have room for the pulsar's two widest processes.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.foci import columns_of
from ptadensity.moves.blocks.grams import GramGroup
from ptadensity.moves.blocks.likelihood import BlockedDensity, Settled
from ptadensity.moves.blocks.narrowing import Focused, focused_by


@pytree
class RivalColumns:
    """The columns of each slow group's process, less those of the fast ones, which are always kept."""

    of_groups: Bool[np.ndarray, "groups columns"] = static()
    widths: Int[np.ndarray, " groups"] = static()  # their number; -1 for a group that is not a process
    rooms: Int[np.ndarray, " pulsars"] = static()


def rival_columns(blocked: BlockedDensity) -> RivalColumns:
    """This is on the host."""
    assert blocked.foci is not None
    layout, places = blocked.density.layout, blocked.slow
    masks = {p.name: columns_of(p, layout) & ~blocked.foci.fast_columns for p in layout.placements}
    of_groups, widths = np.zeros((len(places.kinds), layout.shape[1]), bool), np.full(len(places.kinds), -1)
    for p in places.processes:
        groups = places.groups[p.key]
        of_groups[groups] = masks[p.process][p.pulsars]
        widths[groups] = of_groups[groups].sum(axis=-1)
    rooms = [np.sort(widths[places.pulsars == pulsar].clip(0))[-2:].sum() for pulsar in range(layout.shape[0])]
    return RivalColumns(of_groups=of_groups, widths=widths, rooms=np.array(rooms))


def own_rivals(blocked: BlockedDensity) -> Bool[np.ndarray, "pulsars own"]:
    """The own coordinates that change the fast columns alone. A dropout switch may change the common ones."""
    coordinates = blocked.coordinates
    allowed = np.zeros(coordinates.own_labels.shape, bool)
    for p in coordinates.own_parameters:
        allowed[p.pulsars, coordinates.slots[p.key]] = p.role != "dropout"
    return allowed


def focus_on_rivals(
    blocked: BlockedDensity,
    columns: RivalColumns,
    chosen: Bool[Array, " groups"],
    wanted: Bool[Array, " pulsars"],
    settled: Settled,
    slow: SlowPoints,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> Focused:
    """In the `wanted` pulsars. The `chosen` groups of each must fit in its room."""
    assert blocked.foci is not None
    fast = blocked.foci.fast_columns
    is_kept = jnp.asarray(fast).at[blocked.slow.pulsars].max(chosen[:, None] & columns.of_groups)
    split = partial(_gone_and_kept, blocked, is_kept, columns.rooms + fast.sum(axis=1))
    return focused_by(blocked, split, wanted, settled, slow, own, shared, latents)


def _gone_and_kept(
    blocked: BlockedDensity,
    is_kept: Bool[Array, "pulsars columns"],
    most: Int[np.ndarray, " pulsars"],
    group: GramGroup,
) -> tuple[Int[Array, "members gone"], Int[Array, "members kept"]]:
    width = blocked.density.layout.common_width + group.width
    order = jnp.argsort(is_kept[group.members, :width], axis=1, stable=True).astype(np.int32)
    gone = max(width - most[group.members].max(), 0)
    return order[:, :gone], order[:, gone:]
