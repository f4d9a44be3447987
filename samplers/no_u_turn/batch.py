"""Vectorized Hamiltonian chains, as a host loop over the program of `lockstep`, and their warm-up."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int, PRNGKeyArray

from samplers.chains.batch import SUPERCHAINS, BatchDraw, ChainBatch, keys_of
from samplers.chains.group import ChainGroup
from samplers.chains.record import of_all_chains, saved_count, saved_rows
from samplers.maps.regions import Atlas
from samplers.maps.target import Target
from samplers.no_u_turn import lockstep
from samplers.no_u_turn.chain import NO_START, start_points, starting_regions
from samplers.no_u_turn.lockstep import Lockstep, Walkers
from samplers.no_u_turn.warmup import MetricRule, window_edges
from samplers.runtime.checkpoint import check_same_density
from samplers.runtime.hosts import Named
from samplers.runtime.named import unflatten
from samplers.runtime.programs import Program, compile_program
from samplers.runtime.progress import Progress
from samplers.runtime.trees import PyTree, merge_first_axes, real, row_of, stack

FIRST_DURATION = np.pi  # the longest of a trajectory. With the jitter, a standard normal's draws are then uncorrelated.


class BatchPrograms(NamedTuple):
    """The compiled programs for batches of one width on one device."""

    evaluate: Program
    transitions: Program
    device: jax.Device | None


def compile_batch(
    target: Target, atlas: Atlas, key: PRNGKeyArray, size: int, width: int, device: jax.Device | None
) -> BatchPrograms:
    """Compile the programs for `width` chains of points of this `size`. `atlas` and `key` give shapes only."""
    from blackjax.mcmc.hmc import HMCState

    regions, points = np.zeros(width, np.int32), real(np.zeros((width, size)))
    evaluate = compile_program(Partial(lockstep.evaluate, target.logdensity), (atlas, regions, points), device)
    shared = Lockstep(atlas, points[0], real(0), np.array(False))
    carried = Walkers(regions, HMCState(points, points[:, 0], points)), _fresh_tuning(1, 1)
    arguments = shared, keys_of(key, np.arange(width)), 0, 0, carried
    return BatchPrograms(evaluate, compile_program(Partial(lockstep.transitions, target), arguments, device), device)


def _fresh_tuning(step_size: float, duration: float) -> PyTree:
    start, _ = lockstep.chees(0)
    tuning = start(0, real(step_size))._replace(trajectory_length=real(duration))
    return jax.tree.map(lambda leaf: np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.asarray(leaf).dtype)), tuning)


class HamiltonianBatch(ChainBatch):
    """Hamiltonian chains that move together.

    Each batch tunes a step size and a duration of its own, and all agree on them after each window of warm-up.
    """

    def __init__(
        self,
        programs: BatchPrograms,
        atlas: Atlas,
        acceptance: float,
        key: PRNGKeyArray,
        numbers: Int[np.ndarray, " chains"],
        total: int,
        walkers: Walkers,
    ) -> None:
        super().__init__()
        self.set_numbers(numbers, total)
        size = walkers.state.position.shape[1]
        self._programs = programs
        self._atlas = jax.device_put(atlas, programs.device)
        self._acceptance = real(acceptance)
        self._keys = jax.device_put(keys_of(key, numbers), programs.device)
        has_jump = "jump_accepted" in self._scan_shapes().statistics
        has_regions = np.count_nonzero(atlas.shares) > 1
        self._offers = has_jump + has_regions  # Metropolis offers before each trajectory
        self.walkers = walkers
        self.metric = real(np.ones(size))
        self.tuning = _fresh_tuning(size**-0.25, FIRST_DURATION)
        self.gradients = 0  # of warm-up
        self.warmup_draws: list[tuple[np.ndarray, np.ndarray]] = []  # the learners' points and gradients in this window

    def tune(self, end: int) -> Iterator[None]:
        """Move up to transition `end` while ChEES tunes, yielding once for each chain's transition."""
        while self.index < end:
            with self._lock:
                statistics = jax.device_get(self._scan(1, adapts=True).statistics)
                self.gradients += self.gradients_of(row_of(statistics, 0))
                state = jax.device_get(self.walkers.state)
                noted = state.position[: self.learners], state.logdensity_grad[: self.learners]
                self.warmup_draws.append(jax.tree.map(np.array, noted))
                self.index += 1
            yield from [None] * self.width

    def gradients_of(self, statistics: Named) -> int:
        """What the transitions with these statistics cost: a jump and a switch of region take one gradient each."""
        return int(statistics["n_steps"].sum() + statistics["n_steps"].size * self._offers)

    def restart(self, regions: Int[np.ndarray, " chains"], points: Float[np.ndarray, "chains size"]) -> None:
        """Put its chains at these base points, if the density is finite at all of them."""
        state = jax.device_get(self._programs.evaluate(self._atlas, regions, points))
        if np.isfinite(state.logdensity).all() and np.isfinite(state.logdensity_grad).all():
            self.walkers = Walkers(regions, state)

    def check_density(self) -> None:
        regions, state = self.walkers
        check_same_density(state.logdensity, self._programs.evaluate(self._atlas, regions, state.position).logdensity)

    def _scan(self, count: int, *, adapts: bool = False) -> BatchDraw:
        shared = Lockstep(self._atlas, self.metric, self._acceptance, np.array(adapts))
        carried = self.walkers, self.tuning
        (self.walkers, self.tuning), rows = self._programs.transitions(shared, self._keys, self.index, count, carried)
        return rows

    def _scan_shapes(self) -> BatchDraw:
        return self._programs.transitions.result_shapes[1]

    def _own_snapshot(self) -> dict[str, PyTree]:
        own = {name: getattr(self, name) for name in ("walkers", "metric", "tuning", "gradients")}
        return own | {"visits": stack(self.warmup_draws)}

    def _restore_own(self, named: Named) -> None:
        for name in ("walkers", "metric", "tuning"):
            setattr(self, name, unflatten(getattr(self, name), named, name))
        self.gradients = saved_count(named, "gradients")
        self.warmup_draws = saved_rows((np.zeros((self.learners, len(self.metric))),) * 2, named, "visits")


def start_walkers(
    programs: BatchPrograms,
    atlas: Atlas,
    centre: Float[np.ndarray, " size"],
    key: PRNGKeyArray,
    numbers: Int[np.ndarray, " chains"],
) -> Walkers:
    """The first states of these chains, each in a region and where the density is finite.

    A chain starts where the first of its superchain would start alone.
    """
    leaders = numbers % SUPERCHAINS
    regions = starting_regions(atlas, SUPERCHAINS)[leaders]
    sequences = [start_points(centre, jax.random.fold_in(key, i)) for i in range(SUPERCHAINS)]
    points, is_finite = real(np.zeros((len(numbers), len(centre)))), np.zeros(len(numbers), bool)
    for candidates in zip(*sequences, strict=True):
        points = np.where(is_finite[:, None], points, np.array(candidates)[leaders])
        state = jax.device_get(programs.evaluate(atlas, regions, points))
        is_finite = np.isfinite(state.logdensity) & np.isfinite(state.logdensity_grad).all(axis=1)
        if is_finite.all():
            return Walkers(regions, state)
    raise FloatingPointError(NO_START)


def warm_up_batches(group: ChainGroup[HamiltonianBatch], length: int, rule: MetricRule, bar: Progress) -> None:
    """Tune the step size, the duration and the metric over `length` transitions, in the windows that NUTS has."""
    batches = group.chains
    for start, end in pairwise(window_edges(length)):
        group.run(HamiltonianBatch.tune, end, bar)
        if not all(batch.warmup_draws and batch.index == end for batch in batches):
            continue  # a resumed run was past this window
        metric = batches[0].metric
        if end < length:
            burn_in = end // 3 if start == 0 else 0
            settled = [batch.warmup_draws[burn_in:] for batch in batches]
            positions, gradients = merge_first_axes(of_all_chains(batches, settled))
            metric = rule.fitted(positions, gradients, metric)
        step_size = _geometric_mean(batches, lambda tuning: tuning.log_step_size_moving_average)
        duration = _geometric_mean(batches, lambda tuning: tuning.log_trajectory_length_moving_average)
        for batch in batches:
            batch.metric = metric
            batch.tuning = _fresh_tuning(step_size, duration)
            batch.warmup_draws = []


def _geometric_mean(batches: Sequence[HamiltonianBatch], logarithm: Callable[[PyTree], float]) -> float:
    return float(np.exp(np.mean([np.asarray(logarithm(batch.tuning)) for batch in batches])))
