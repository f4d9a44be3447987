"""One chain of sweeps, as a host loop over the compiled transition."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from samplers.chains.record import MarkovChain, Transition, saved_count, saved_rows
from samplers.runtime.checkpoint import check_same_density
from samplers.runtime.hosts import Named
from samplers.runtime.named import LayoutError, unflatten
from samplers.runtime.programs import Program
from samplers.runtime.trees import AnyArray, Index, PyTree, stack
from samplers.sweeping.kernel import Effort, SweepReport, Tuning, transition
from samplers.sweeping.target import BlockedTarget, BlockState

# Calls of the program in each transition of warm-up, which then costs about as much as a draw of three sweeps.
LOOKS = 2


class SweepOutcome(NamedTuple):
    state: BlockState
    report: SweepReport
    kept: PyTree
    position: PyTree
    log_memberships: Float[Array, " regions"]


class Visit(NamedTuple):
    """What warm-up learns from one point."""

    own: Float[Any, "blocks size"]
    shared: Float[Any, "groups size"]
    log_memberships: Float[Any, " regions"]
    latent_acceptance: Float[Any, ""]
    slow: Float[Any, "slow_groups size"] | None


def step(
    target: BlockedTarget,
    capacity: int,
    tuning: Tuning,
    effort: Effort,
    key: PRNGKeyArray,
    number: Index,
    state: BlockState,
) -> SweepOutcome:
    """One chain's transition, in warm-up and in sampling."""
    state, report = transition(target, capacity, tuning, effort, key, number, state)
    drawn = state.last_draw
    memberships = target.log_memberships(tuning.borders, tuning.used, drawn)
    return SweepOutcome(state, report, target.kept_at(drawn), target.position_at(drawn), memberships)


def statistics_of(report: SweepReport, effort: Effort, step_size: AnyArray, region: PyTree) -> dict[str, PyTree]:
    return report.latent | {
        "lp": report.logdensity,
        "acceptance_rate": report.shared_accepted if effort.shared_tries else report.own_accepted,
        "own_acceptance_rate": report.own_accepted,
        "n_steps": effort.latent_steps,
        "step_size": step_size,
        "region": region,
        "failed_terms": report.failed_terms,
    }


class Sweeper(MarkovChain):
    """What one chain of sweeps and a batch of them have in common. `use` gives it its tuning before it moves."""

    def __init__(self, device: jax.Device | None, state: BlockState, tuning: Tuning) -> None:
        super().__init__()
        self._device = device
        self.state = state
        self.logdensity: float | np.ndarray = np.nan
        self.evaluations = 0  # of warm-up
        self.visits: list[Visit] = []  # of warm-up
        self.guide_sum = jax.tree.map(np.zeros_like, tuning.guide)  # since the last call of `forget_guide`
        self.guide_count = 0
        self.use(tuning, Effort.none())

    def use(self, tuning: Tuning, effort: Effort) -> None:
        self._effort = effort
        self._step_size = tuning.step_size
        self._placed = jax.device_put((tuning, effort), self._device)

    def forget_guide(self) -> None:
        self.guide_sum = jax.tree.map(np.zeros_like, self.guide_sum)
        self.guide_count = 0

    def tune(self, end: int) -> Iterator[None]:
        """Move up to transition `end`, noting each point, and yielding once for each chain's transition."""
        while self.index < end:
            with self._lock:
                for look in range(LOOKS):
                    self._learn_from(LOOKS * self.index + look)
                self.index += 1
            yield from [None] * self.width

    @abstractmethod
    def restart(self, own: Float[np.ndarray, "chains blocks size"], shared: Float[np.ndarray, "chains ..."]) -> None:
        """Put each of its chains at these coordinates."""

    @abstractmethod
    def _learn_from(self, number: int) -> None:
        """Move with the random numbers of this call of the program, and note what warm-up needs."""

    @abstractmethod
    def _visit_shapes(self) -> Visit:
        """Like each of `visits`."""

    def go_to_last(self, named: Named) -> None:
        """Take the last coordinates of a snapshot, if they are still of this layout, and check the density there."""
        with suppress(LayoutError):
            last = unflatten(self._last(), named, "last")
            self.state = last["coordinates"].as_start()
            self.logdensity = last["lp"]
            self.check_density()

    def _last(self) -> dict[str, PyTree]:
        return {"coordinates": self.state.last_draw, "lp": self.logdensity}

    def _own_snapshot(self) -> dict[str, PyTree]:
        names = ("state", "logdensity", "evaluations", "guide_sum", "guide_count")
        return {name: getattr(self, name) for name in names} | {"visits": stack(self.visits)}

    def _restore_own(self, named: Named) -> None:
        self.state = unflatten(self.state, named, "state")
        self.logdensity = unflatten(self.logdensity, named, "logdensity")
        self.evaluations = saved_count(named, "evaluations")
        self.guide_sum = unflatten(self.guide_sum, named, "guide_sum")
        self.guide_count = saved_count(named, "guide_count")
        self.visits = saved_rows(self._visit_shapes(), named, "visits")


class SweepChain(Sweeper):
    """One chain, whose one program serves warm-up and sampling."""

    def __init__(
        self, program: Program, device: jax.Device | None, key: PRNGKeyArray, state: BlockState, tuning: Tuning
    ) -> None:
        super().__init__(device, state, tuning)
        self._program = program
        self._key = jax.device_put(key, device)
        self._seed = jax.random.key_data(key).tolist()

    def restart(self, own: Float[np.ndarray, "1 blocks size"], shared: Float[np.ndarray, "1 ..."]) -> None:
        self.state = self.state._replace(own=own[0], shared=shared[0])
        self.logdensity = np.nan

    def check_density(self) -> None:
        if np.isfinite(self.logdensity):
            tuning, _ = self._placed
            found = self._program(tuning, Effort.none(), self._key, 0, self.state.last_draw.as_start())
            check_same_density(np.asarray(self.logdensity), np.asarray(found.report.logdensity))

    def _move(self, number: int) -> SweepOutcome:
        outcome = self._program(*self._placed, self._key, number, self.state)
        self.state = jax.tree.map(np.asarray, outcome.state)
        self.logdensity = float(outcome.report.logdensity)
        return outcome

    def _note_visit(self, outcome: SweepOutcome) -> None:
        acceptance = float(outcome.report.latent["latent_acceptance_rate"])
        drawn = self.state.last_draw
        arrays = drawn.own, drawn.shared, outcome.log_memberships, drawn.slow
        own, shared, memberships, slow = jax.tree.map(np.array, arrays)
        self.visits.append(Visit(own, shared, memberships, acceptance, slow))

    def _learn_from(self, number: int) -> None:
        outcome = self._move(number)
        self._note_visit(outcome)
        self.evaluations += self._effort.evaluations
        conditioned = jax.tree.map(np.asarray, outcome.report.conditioned)
        if all(np.isfinite(array).all() for array in jax.tree.leaves(conditioned)):
            self.guide_sum = jax.tree.map(np.add, self.guide_sum, conditioned)
            self.guide_count += 1

    def _draw(self, most: int) -> list[Transition]:
        before = jax.tree.leaves(self.state)
        outcome = self._move(LOOKS * self.index)
        is_same = all(map(np.array_equal, before, jax.tree.leaves(self.state)))
        self.unmoved = self.unmoved + 1 if is_same else 0
        memberships = np.asarray(outcome.log_memberships)
        region = np.argmax(memberships + np.random.default_rng([*self._seed, self.index]).gumbel(size=len(memberships)))
        self.index += 1
        statistics = statistics_of(outcome.report, self._effort, self._step_size, np.int32(region))
        kept, statistics = jax.tree.map(np.array, (outcome.kept, statistics))
        return [(kept, outcome.position, statistics)]

    def _transition_shapes(self) -> Transition:
        shapes = self._program.result_shapes
        return shapes.kept, shapes.position, statistics_of(shapes.report, self._effort, self._step_size, np.int32(0))

    def _visit_shapes(self) -> Visit:
        shapes = self._program.result_shapes
        return Visit(shapes.state.own, shapes.state.shared, shapes.log_memberships, 0.0, shapes.state.slow)
