"""Pack pulsars' rows into tiles of one shape, so that one loop serves pulsars of every size. This is on the host.

A tile holds whole bins of one pulsar, with their visits. A visit's rows lie in *cells*: a few rows that share their
visit and their white-noise terms. Sums over rows are then mostly sums along an axis.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.pytrees import pytree, static
from ptadensity._base.units import NANOSECOND
from ptadensity.core.white.columns import MOST_FEATURES, ReferenceColumns
from ptadensity.core.white.timing import NO_BIN
from ptadensity.pulsars.noise.noise_terms import JITTER, SHIFT

# Sizes are rounded up to multiples of these, so that unlike pulsars share compiled programs. Spare tiles are skipped.
TILES = 32
FLAT_TILES = 2  # in place of TILES for those with no `mixing`, which are large
TIMING_COLUMNS = 24
MODEL_ROWS = 4

FEW_FEATURES = 6  # most pulsars with no chromatic process need no more
NARROWER = 0.7  # a pulsar this much narrower than its group's widest starts a new group, so that it pads less
NARROW = 100  # columns: a group that is no wider than this is never split


class TileShape(NamedTuple):
    height: int  # the rows of a cell
    cells: int
    visits: int
    bins: int


# By the least number of rows that a pulsar's visits have on average. The second are for those with no `mixing`. A few
# hundred cells keep a tile in a processor's cache, and still make its products outweigh the cost of calling them.
SHAPES = {6: TileShape(8, 192, 56, 40), 2: TileShape(2, 192, 128, 64), 0: TileShape(1, 256, 256, 64)}
FLAT_SHAPES = {6: TileShape(1, 256, 48, 24), 2: TileShape(1, 256, 96, 24), 0: TileShape(1, 256, 256, 24)}


class Tile(NamedTuple):
    """Some rows of one pulsar, in arrays of a fixed shape.

    Times are in ns. Indices are floats, like all of a model's leaves. A *slot* indexes the terms' effects.
    """

    owner: Float[Array, ""]  # among the group's members, or -1 for a spare tile
    variances: Float[Array, "height cells"]  # sigma^2
    reference_weights: Float[Array, "height cells"]  # 1 / N_ii without ECORR, or 0 in the padding
    features: Float[Array, "1+features+1 height cells"]  # the bin's column, the features, and the residuals
    rows: Float[Array, "height cells"]  # where each lies among its pulsar's
    cell_visits: Float[Array, " cells"]
    cell_slots: Float[Array, "3 cells"]  # of SCALE, INSIDE and OUTSIDE
    means: Float[Array, "visits timing+rows"]
    visit_bins: Float[Array, " visits"]  # any, for a visit in no bin
    visit_epochs: Float[Array, "layers visits"]  # the first visit of each one's epoch
    jitter_slots: Float[Array, "layers visits"]
    shift_slots: Float[Array, " visits"]
    reference_shifts: Float[Array, " visits"]


@pytree
class TileGroup:
    """The tiles of some pulsars of like width."""

    members: Int[np.ndarray, " members"] = static()  # their indices in the array, in rising order
    bins: int = static()  # of a tile
    timing: int = static()  # the columns that come before those of R's rows
    tiles: Tile  # with one more axis in front
    mixing: Float[Array, "members features timing+rows"] | None  # None stands for the identity
    padding: Float[Array, "members timing+rows"]  # 1 in the columns that a pulsar lacks
    row_misfit: Float[Array, " members"]  # the reference's misfit, over the number of rows


class TiledPulsar(NamedTuple):
    number: int  # in the array
    columns: ReferenceColumns
    raw_variances: Float[np.ndarray, " rows"]
    slots: Int[np.ndarray, "places rows"]
    jitter_slots: Int[np.ndarray, "layers rows"]


def indices(values: Array) -> Int[Array, "..."]:
    return values.astype(jnp.int32)


def tile_groups(pulsars: Sequence[TiledPulsar], least_rows: int, dtype: np.dtype) -> tuple[TileGroup, ...]:
    """Pack the pulsars' tiles in groups of one shape, each with room for at least `least_rows` rows of R."""
    groups: list[list[TiledPulsar]] = []
    for pulsar in sorted(pulsars, key=lambda each: (_kind(each), -_width(each))):
        first = groups[-1][0] if groups else None
        if first is None or _kind(first) != _kind(pulsar) or _is_narrower(pulsar, first):
            groups.append([])
        groups[-1].append(pulsar)
    return tuple(_group(sorted(members, key=lambda each: each.number), least_rows, dtype) for members in groups)


def _kind(pulsar: TiledPulsar) -> tuple[TileShape, int, int]:
    """What a group's pulsars share: the tiles' shape, their features (0 for no `mixing`), and ECORR's layers."""
    mixing = pulsar.columns.mixing
    rows_per_visit = len(pulsar.raw_variances) / len(pulsar.columns.means)
    shape = next(each for least, each in (FLAT_SHAPES if mixing is None else SHAPES).items() if rows_per_visit >= least)
    features = 0 if mixing is None else FEW_FEATURES if len(mixing) <= FEW_FEATURES else MOST_FEATURES
    return shape, features, len(pulsar.jitter_slots)


def _width(pulsar: TiledPulsar) -> int:
    return pulsar.columns.means.shape[1]


def _is_narrower(pulsar: TiledPulsar, widest: TiledPulsar) -> bool:
    return _width(widest) > NARROW and _width(pulsar) < NARROWER * _width(widest)


def _rounded_up(count: int, multiple: int) -> int:
    return max(-(-count // multiple), 1) * multiple


class _Cells(NamedTuple):
    """A pulsar's cells, sorted by bin and by visit. A *unit* is a bin, or a session that is in none."""

    rows: Int[np.ndarray, "cells height"]  # or -1
    visits: Int[np.ndarray, " cells"]
    units: Int[np.ndarray, " cells"]  # from 0
    needs: Int[np.ndarray, "units 3"]  # each one's cells, visits and bins


def _cells_of(pulsar: TiledPulsar, height: int) -> _Cells:
    """Cut a pulsar's rows into cells of at most `height` rows, which share their visit and their terms."""
    timing = pulsar.columns.timing
    bin_or_session = np.where(timing.bins == NO_BIN, -1 - timing.sessions, timing.bins)
    _, units = np.unique(bin_or_session, return_inverse=True)

    # A run is some rows with the same terms, visit and unit. Each is cut into cells of `height` rows.
    keys = np.vstack([pulsar.slots[:JITTER], timing.visits, units])
    order = np.lexsort(keys)
    starts_run = np.append(True, np.diff(keys[:, order]).any(axis=0))
    runs = np.cumsum(starts_run) - 1
    places_in_run = np.arange(len(order)) - np.flatnonzero(starts_run)[runs]
    places = places_in_run % height
    cells = np.cumsum(places == 0) - 1
    rows = np.full((cells[-1] + 1, height), -1)
    rows[cells, places] = order

    first = rows[:, 0]  # a row of each cell
    starts_visit = np.append(True, np.diff(timing.visits[first]) != 0)
    is_bin = np.bincount(units, timing.bins != NO_BIN) > 0
    needs = np.column_stack([np.bincount(units[first]), np.bincount(units[first], starts_visit), is_bin])
    return _Cells(rows, timing.visits[first], units[first], needs.astype(int))


def _packed(cells: _Cells, shape: TileShape) -> Iterator[slice]:
    """The cells of each tile, which takes units until it is full."""
    totals = np.vstack([np.zeros(3, int), np.cumsum(cells.needs, axis=0)])
    start = 0
    while start < len(cells.needs):
        fits = np.all(totals - totals[start] <= (shape.cells, shape.visits, shape.bins), axis=1)
        stop = int(np.sum(fits)) - 1
        yield slice(totals[start, 0], totals[stop, 0])
        start = stop


def _group(members: Sequence[TiledPulsar], least_rows: int, dtype: np.dtype) -> TileGroup:
    shape, features, _ = _kind(members[0])
    cells = [_cells_of(pulsar, shape.height) for pulsar in members]
    largest = np.max([each.needs.max(axis=0) for each in cells], axis=0).tolist()
    shape = TileShape(shape.height, *map(_rounded_up, largest, shape[1:]))
    timing = _rounded_up(max(each.columns.timing_width for each in members), TIMING_COLUMNS)
    width = timing + _rounded_up(max(least_rows, *(len(each.columns.projection) for each in members)), MODEL_ROWS)

    tiles = []
    mixing, padding = np.zeros((len(members), features, width)), np.ones((len(members), width))
    for owner, (pulsar, own) in enumerate(zip(members, cells, strict=True)):
        columns = pulsar.columns
        places = np.append(np.arange(columns.timing_width), timing + np.arange(len(columns.projection)))
        if columns.mixing is not None:
            mixing[owner][: len(columns.mixing), places] = columns.mixing
        padding[owner, places] = 0
        for chosen in _packed(own, shape):
            tile = _tile(pulsar, own.rows[chosen], shape, features, places, width) | {"owner": owner}
            tiles.append({name: np.asarray(array, dtype) for name, array in tile.items()})
    spare = jax.tree.map(np.zeros_like, tiles[0]) | {"owner": -np.ones((), dtype)}
    tiles += [spare] * (_rounded_up(len(tiles), TILES if features else FLAT_TILES) - len(tiles))
    row_misfit = [each.columns.misfit / len(each.raw_variances) for each in members]
    return TileGroup(
        members=np.array([each.number for each in members], np.int32),  # which JAX takes alike with x64 on and off
        bins=shape.bins,
        timing=timing,
        tiles=Tile(**jax.tree.map(lambda *arrays: jnp.asarray(np.stack(arrays)), *tiles)),
        mixing=jnp.asarray(mixing.astype(dtype)) if features else None,
        padding=jnp.asarray(padding.astype(dtype)),
        row_misfit=jnp.asarray(np.array(row_misfit, dtype)),
    )


def _tile(
    pulsar: TiledPulsar,
    cell_rows: Int[np.ndarray, "cells height"],
    shape: TileShape,
    features: int,
    places: Int[np.ndarray, " columns"],
    width: int,
) -> dict[str, Any]:
    """The fields of a `Tile`, but for its owner. Spare cells and visits have no weight, and repeat real ones."""
    columns, timing = pulsar.columns, pulsar.columns.timing
    rows = np.pad(cell_rows, ((0, shape.cells - len(cell_rows)), (0, 0)), constant_values=-1).T
    is_real = rows >= 0
    _, firsts, cell_visits = np.unique(timing.visits[cell_rows[:, 0]], return_index=True, return_inverse=True)
    leaders = np.pad(cell_rows[firsts, 0], (0, shape.visits - len(firsts)), mode="edge")  # a row of each visit
    means = np.zeros((shape.visits, width))
    means[:, places] = columns.means[timing.visits[leaders]]
    bins = timing.bins[leaders]
    shifts = np.append(np.zeros(len(timing.visits) - len(columns.noise.dm_jumps)), columns.noise.dm_jumps)
    own = np.zeros((features or width, *rows.shape))
    own[slice(columns.features.shape[1]) if features else places] = np.moveaxis(columns.features[rows], -1, 0)
    by_row = [timing.values[rows][None], own, columns.residuals[rows][None]]
    epochs = columns.noise.epochs[:, leaders]
    return dict(
        variances=pulsar.raw_variances[rows] / NANOSECOND**2,
        reference_weights=is_real * NANOSECOND**2 / columns.noise.variances[rows],
        features=np.concatenate(by_row) * is_real / NANOSECOND,
        rows=np.maximum(rows, 0),
        cell_visits=np.pad(cell_visits, (0, shape.cells - len(cell_visits))),
        cell_slots=pulsar.slots[:JITTER, rows[0]],
        means=means / NANOSECOND,
        visit_bins=np.searchsorted(np.unique(bins[bins != NO_BIN]), bins),
        visit_epochs=np.argmax(epochs[:, :, None] == epochs[:, None], axis=2),
        jitter_slots=pulsar.jitter_slots[:, leaders],
        shift_slots=pulsar.slots[SHIFT, leaders],
        reference_shifts=shifts[leaders] / NANOSECOND,
    )
