"""What each step of the sweeps costs, from the sizes of its arrays. This is on the host.

The unit is one floating-point operation of a large factorization. The scheduler uses only the ratios, and an error of a
factor of two in one of them changes a run's time little. Each public function gives a pair: the cost of making a cache,
and that of one try.
"""

import numpy as np
from jaxtyping import Float

from ptadensity.moves.blocks.likelihood import BlockedDensity, tile_groups_of
from ptadensity.moves.blocks.processes import Room, kept_width
from ptadensity.moves.blocks.slow_processes import fast_columns

COPY = 60  # operations that take as long as reading, scaling and writing one element of a matrix
FORMULA = 300  # likewise for one TOA's or one visit's logarithm or exponential, with its share of the sums around it

ByPulsar = Float[np.ndarray, " pulsars"]


def of_settling(blocked: BlockedDensity) -> tuple[float, float]:
    """The cost of `settle`, and that of the terms in a sweep."""
    layout, slow = blocked.layout, blocked.slow.process_names
    widths, in_sweep = _widths(blocked), _widths(blocked)
    total = _of_inner_products(blocked) + _of_signal_try(blocked).sum()
    if slow:
        is_common = np.arange(layout.shape[1]) < layout.common_width
        in_sweep = np.sum(fast_columns(layout, slow) | is_common, axis=1)
        total += np.sum(_of_mixing(blocked) + _of_elimination(widths, in_sweep))
    return float(total), float(np.sum(_of_factor(in_sweep)))


def on_all_columns(blocked: BlockedDensity) -> tuple[float, ByPulsar | float]:
    """The roots of dense priors are found for all pulsars at once, so none of those is worth skipping."""
    by_pulsar = _of_mixing(blocked) + _of_factor(_widths(blocked))
    is_dense = any(p.process.dense for p in blocked.layout.placements)
    return 0.0, float(by_pulsar.sum()) if is_dense else by_pulsar


def on_kept_columns(blocked: BlockedDensity, room: Room) -> tuple[ByPulsar, ByPulsar]:
    kept = np.zeros(blocked.layout.shape[0])
    for members in blocked.members:
        kept[members] = kept_width(blocked, room, members)
    return _of_mixing(blocked) + _of_elimination(_widths(blocked), kept), _of_factor(kept)


def of_signals(blocked: BlockedDensity) -> tuple[ByPulsar, ByPulsar | float]:
    """Under sampled white noise, every try passes over all the pulsars' TOAs."""
    of_try = _of_signal_try(blocked)
    to_factor = _of_mixing(blocked) + _of_factor(_widths(blocked))
    return to_factor, float(of_try.sum()) if blocked.density.samples_white else of_try


def of_jitter(blocked: BlockedDensity) -> tuple[float, float]:
    """The draw passes over the TOAs with all their columns. A try reads only the visits, of the spare tiles too."""
    visits = sum(group.tiles.jitter_slots.size for group in tile_groups_of(blocked.density))
    return _of_white_pass(blocked), float(FORMULA * visits)


def of_variances(blocked: BlockedDensity) -> tuple[float, float]:
    of_toas = float(FORMULA * _tiled_rows(blocked).sum())
    return of_toas + 2 * of_jitter(blocked)[1], of_toas


def on_epochs(blocked: BlockedDensity, rooms: np.ndarray) -> tuple[float, ByPulsar]:
    """The cache passes over all the pulsars' TOAs, whichever are chosen."""
    return _of_inner_products(blocked) + float(np.sum(3 * _widths(blocked) ** 2 * rooms)), _of_factor(rooms)


def _widths(blocked: BlockedDensity) -> ByPulsar:
    """The number of columns, with the padding of each pulsar's group."""
    widths = np.zeros(blocked.layout.shape[0])
    for members in blocked.members:
        widths[members] = blocked.width_of(members)
    return widths


def _of_factor(widths: np.ndarray) -> ByPulsar:
    return widths**3 / 3 + COPY * widths**2


def _of_elimination(widths: np.ndarray, kept: np.ndarray) -> ByPulsar:
    """A factorization, a solve, and the product that is taken from what is kept."""
    gone = widths - kept
    return gone**3 / 3 + gone**2 * kept + 2 * gone * kept**2 + 2 * COPY * widths**2


def _of_mixing(blocked: BlockedDensity) -> ByPulsar:
    """A pass over the inner products with all their copies; and for a dense prior, its root and two products."""
    layout, widths = blocked.density.layout, _widths(blocked)
    total = np.zeros(len(widths))
    for p in layout.placements:
        if p.copies is not None:
            total[p.pulsars] += COPY * layout.used[p.pulsars].sum(axis=1) ** 2 / 4
        if p.process.dense:
            total[p.pulsars] += FORMULA * p.width**2 + p.width**3 + 4 * p.width**2 * widths[p.pulsars]
    return total


def _tiled_rows(blocked: BlockedDensity) -> Float[np.ndarray, " groups"]:
    """The rows of each group of tiles, with their padding but without the spare tiles."""
    groups = tile_groups_of(blocked.density)
    return np.array([np.sum(np.asarray(each.tiles.owner) >= 0) * each.tiles.variances[0].size for each in groups])


def _features(blocked: BlockedDensity) -> Float[np.ndarray, " groups"]:
    """How many numbers each row of a group of tiles has."""
    return np.array([group.tiles.features.shape[1] for group in tile_groups_of(blocked.density)])


def _of_white_pass(blocked: BlockedDensity) -> float:
    """The cost of weighing one vector under the white noise, and projecting it on the columns."""
    return float(np.sum(_tiled_rows(blocked) * (FORMULA + COPY * _features(blocked))))


def _of_inner_products(blocked: BlockedDensity) -> float:
    """The cost of a new white noise: the products over the rows and over the visits, their factor, and R'R."""
    total = _of_white_pass(blocked) + np.sum(_tiled_rows(blocked) * _features(blocked) ** 2)
    for group in tile_groups_of(blocked.density):
        members, width = group.padding.shape
        visits = np.sum(np.asarray(group.tiles.owner) >= 0) * group.tiles.means.shape[1]
        total += visits * width * (COPY + width) + members * (4 * width**3 + 4 * COPY * width**2)
    return float(total)


def _of_signal_try(blocked: BlockedDensity) -> ByPulsar:
    """The waveforms at the TOAs, their projection, and a solve."""
    density, widths = blocked.density, _widths(blocked)
    signals = density.hyperparameters.signals
    if signals is None:
        return np.zeros(len(widths))
    total = COPY * widths**2 / 2
    for projection in signals.projections:
        for pulsar, member in zip(projection.pulsars, getattr(projection, "members", ()), strict=False):
            total[pulsar] += member.toas * FORMULA + member.directions.size * COPY / 4
    return total + _of_white_pass(blocked) / len(widths)
