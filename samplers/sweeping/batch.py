"""Vectorized chains of sweeps. Warm-up and sampling have a program each.

That of warm-up takes its effort as an argument, since that changes from one window to the next. That of sampling is
compiled for one effort, so its loops have fixed lengths, and the host need not wait for the device at every trip.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, Int, PRNGKeyArray

from samplers.chains.batch import BatchDraw, ChainBatch, keys_of, scan_draws
from samplers.runtime.checkpoint import check_same_density
from samplers.runtime.programs import Program, result_shapes, trace_program
from samplers.runtime.trees import Index, PyTree, row_of
from samplers.sweeping.chain import LOOKS, Sweeper, Visit, statistics_of, step
from samplers.sweeping.kernel import Effort, Tuning
from samplers.sweeping.target import BlockedTarget, BlockState

FOR_REGION = 2**30  # folded into a chain's key, apart from the numbers of its transitions


class Look(NamedTuple):
    """One transition of warm-up, in all the chains of a batch."""

    states: BlockState
    visits: Visit
    logdensities: Float[Array, " chains"]
    guide_sum: PyTree  # of what `Latents.condition` gave, over the chains in which that is finite
    guide_count: Int[Array, ""]


def look(
    target: BlockedTarget,
    capacity: int,
    tuning: Tuning,
    effort: Effort,
    keys: PRNGKeyArray,
    number: Index,
    states: BlockState,
) -> Look:
    """The program of warm-up."""
    one_chain = jax.jit(partial(step, target, capacity))
    states, report, _, _, memberships = jax.vmap(one_chain, (None, None, 0, None, 0))(
        tuning, effort, keys, number, states
    )
    is_finite = jnp.ones(len(keys), bool)
    for array in jax.tree.leaves(report.conditioned):
        is_finite &= jnp.isfinite(array).reshape(len(keys), -1).all(axis=1)
    guide_sum = jax.tree.map(lambda array: jnp.sum(array.T, axis=-1, where=is_finite).T, report.conditioned)
    drawn = states.last_draw
    visits = Visit(drawn.own, drawn.shared, memberships, report.latent["latent_acceptance_rate"], drawn.slow)
    return Look(states, visits, report.logdensity, guide_sum, is_finite.sum())


def draws(
    target: BlockedTarget,
    effort: Effort,
    tuning: Tuning,
    keys: PRNGKeyArray,
    first: Index,
    count: Index,
    states: BlockState,
) -> tuple[BlockState, BatchDraw]:
    """The program of sampling. The counts in `effort` are Python's integers."""

    @jax.jit
    def one_chain(key: PRNGKeyArray, index: Index, state: BlockState) -> tuple[BlockState, BatchDraw]:
        outcome = step(target, int(effort.pool), tuning, effort, key, LOOKS * index, state)
        region_key = jax.random.fold_in(jax.random.fold_in(key, FOR_REGION), index)
        region = jax.random.categorical(region_key, outcome.log_memberships).astype(np.int32)
        statistics = jax.tree.map(jnp.asarray, statistics_of(outcome.report, effort, tuning.step_size, region))
        changes = jax.tree.leaves(jax.tree.map(lambda old, new: jnp.any(old != new), state, outcome.state))
        return outcome.state, BatchDraw(outcome.kept, outcome.position, statistics, jnp.stack(changes).any())

    return scan_draws(partial(jax.vmap(one_chain, (0, None, 0)), keys), first, count, states)


def trace_look(
    target: BlockedTarget,
    capacity: int,
    blank: Tuning,
    key: PRNGKeyArray,
    states: BlockState,
    device: jax.Device | None,
) -> Callable[[], Program]:
    """Trace the program of warm-up for batches with states like these. A call of the result compiles it."""
    arguments = blank, Effort.none(), keys_of(key, np.arange(len(states.own))), 0, states
    return trace_program(Partial(look, target, capacity), arguments, device, light=True)


class SweepBatch(Sweeper, ChainBatch):
    """`use` gives it its tuning before it moves, and `compile_draws` its program before it samples."""

    def __init__(
        self,
        target: BlockedTarget,
        look: Program,
        device: jax.Device | None,
        key: PRNGKeyArray,
        states: BlockState,
        tuning: Tuning,
        numbers: Int[np.ndarray, " chains"],
        total: int,
    ) -> None:
        super().__init__(device, states, tuning)
        self.set_numbers(numbers, total)
        self.logdensity = np.full(len(numbers), np.nan)
        self._target = target
        self._look = look
        self._keys = jax.device_put(keys_of(key, numbers), device)

    def compile_draws(self) -> None:
        """Compile the program of sampling, for the effort that the batch now uses."""
        function = Partial(draws, self._target, self._effort)
        self._draws = trace_program(function, self._scan_arguments(0), self._device, light=True)()

    def restart(self, own: Float[np.ndarray, "chains blocks size"], shared: Float[np.ndarray, "chains ..."]) -> None:
        self.state = self.state._replace(own=own, shared=shared)
        self.logdensity = np.full(len(own), np.nan)

    def check_density(self) -> None:
        if np.isfinite(self.logdensity).all():
            found = self._look(self._placed[0], Effort.none(), self._keys, 0, self.state.last_draw.as_start())
            check_same_density(np.asarray(self.logdensity), np.asarray(found.logdensities))

    def _learn_from(self, number: int) -> None:
        found = self._look(*self._placed, self._keys, number, self.state)
        self.state = found.states
        _, visits, self.logdensity, guide_sum, guide_count = jax.device_get(found._replace(states=None))
        self.visits.append(jax.tree.map(np.array, row_of(visits, slice(self.learners))))
        self.evaluations += self.width * self._effort.evaluations
        self.guide_sum = jax.tree.map(np.add, self.guide_sum, guide_sum)
        self.guide_count += int(guide_count)

    def _visit_shapes(self) -> Visit:
        visits = self._look.result_shapes.visits
        return jax.tree.map(lambda like: np.zeros((self.learners, *like.shape[1:])), visits)

    def _scan(self, count: int) -> BatchDraw:
        self.state, rows = self._draws(*self._scan_arguments(count))
        self.logdensity = np.asarray(rows.statistics["lp"])[count - 1]
        return rows

    def _scan_shapes(self) -> BatchDraw:
        return self._draw_shapes

    @cached_property
    def _draw_shapes(self) -> BatchDraw:
        """A checkpoint needs them before the effort of sampling is known."""
        return result_shapes(Partial(draws, self._target, Effort.none()), *self._scan_arguments(0))[1]

    def _scan_arguments(self, count: int) -> tuple[PyTree, ...]:
        return self._placed[0], self._keys, self.index, count, self.state
