"""The compiled transitions over a flat vector, which serve warm-up and sampling in every chain.

BlackJAX is imported late throughout: that starts JAX's backend, after which a user can no longer configure it.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.hamiltonian import HamiltonianState
from samplers.maps.regions import Atlas
from samplers.maps.target import FlatJump, FlatLogDensity, FlatRecord, Target, propose
from samplers.runtime.programs import Program, trace_program
from samplers.runtime.trees import Index, Point, PyTree, Scalar, real

MAX_DOUBLINGS = 10  # of a trajectory, which then has at most 1,023 steps


class Kernel(NamedTuple):
    """The compiled programs of NUTS on one device. The first three take an atlas and a region first."""

    evaluate: Program  # (point) to a state
    step: Program  # (key, index, state, step size, metric) to a state, what is kept, the position and statistics
    propose: Program | None  # (key, index, point) to a region, a point, and the rise in ln p that would accept them
    start_tuning: Callable[[np.ndarray], PyTree]  # a step size to a dual-averaging state
    tune: Callable[[PyTree, np.ndarray], PyTree]  # (that state, acceptance rate) to the next
    device: jax.Device | None  # None for the default one


def compile_kernel(
    target: Target,
    acceptance: float,
    atlas: Atlas,
    key: PRNGKeyArray,
    point: Float[np.ndarray, " size"],
    device: jax.Device | None = None,
) -> Kernel:
    """The kernel that tunes its step size to this acceptance rate. `atlas`, `key` and `point` give shapes only."""
    from blackjax.mcmc.hmc import HMCState

    atlas = jax.device_put(atlas, device)
    state = HMCState(point, real(0), point)
    # Each compiles while the next is traced. Two at once would take half a gigabyte more.
    with ThreadPoolExecutor(1) as pool:

        def start_compiling(function: Partial, *arguments: PyTree) -> Callable[[], Program]:
            return pool.submit(trace_program(function, (atlas, 0, *arguments), device)).result

        step = start_compiling(Partial(_step, target.logdensity, target.record), key, 0, state, real(1), point)
        evaluate = start_compiling(Partial(_evaluate, target.logdensity), point)
        jump = None if target.jump is None else start_compiling(Partial(_propose, target.jump), key, 0, point)
    start_tuning, tune = _dual_averaging(float(acceptance))
    return Kernel(evaluate(), step(), None if jump is None else jump(), start_tuning, tune, device)


@lru_cache(maxsize=8)
def _dual_averaging(acceptance: float) -> tuple[Callable[..., PyTree], Callable[..., PyTree]]:
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    start, update, _ = dual_averaging_adaptation(acceptance)
    return jax.jit(start), jax.jit(update)


def _evaluate(logdensity: FlatLogDensity, atlas: Atlas, region: Index, point: Point) -> HamiltonianState:
    import blackjax

    return blackjax.nuts.init(point, partial(logdensity, atlas, region))


def _step(
    logdensity: FlatLogDensity,
    record: FlatRecord,
    atlas: Atlas,
    region: Index,
    key: PRNGKeyArray,
    index: Index,
    state: HamiltonianState,
    step_size: Scalar,
    metric: Float[Array, " size"],
) -> tuple[HamiltonianState, PyTree, PyTree, dict[str, Array]]:
    import blackjax

    transition = blackjax.nuts.build_kernel()
    key = jax.random.fold_in(key, 2 * index)  # the odd numbers are the jumps'
    moved, info = transition(key, state, partial(logdensity, atlas, region), step_size, metric, MAX_DOUBLINGS)
    kept, position, log_factor = record(atlas, region, moved.position)
    statistics = {
        "lp": moved.logdensity - log_factor,
        "energy": info.energy,
        "diverging": info.is_divergent,
        "acceptance_rate": info.acceptance_rate,
        "n_steps": info.num_integration_steps,
        "tree_depth": info.num_trajectory_expansions,
        "step_size": step_size,
    }
    return moved, kept, position, statistics


def _propose(
    jump: FlatJump, atlas: Atlas, region: Index, key: PRNGKeyArray, index: Index, point: Point
) -> tuple[Index, Point, Scalar]:
    return propose(jump, atlas, region, jax.random.fold_in(key, 2 * index + 1), point)
