"""The host loop that raises an evidence lower bound (ELBO) by noisy steps: its learning rates, and when it stops."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.runtime.programs import Program, compile_program
from samplers.runtime.progress import Progress
from samplers.runtime.trees import Index, PyTree, Scalar, real

ADAM = optax.scale_by_adam(b2=0.99)
CHUNK = 50  # steps between returns to the host
LEARNING_RATE = 0.02
LAST_RATE = 1e-3  # of a fixed schedule, relative to its first
ROUND = 200  # steps of an adaptive schedule between its checks
HALVINGS = 6  # of the rate, after which an adaptive schedule stops
LEAST_RISE = 0.01  # of the ELBO, over one round

# From a key, the step's index, the learning rate and a state, to the next state and one draw of the ELBO.
Step = Callable[[PRNGKeyArray, Index, Scalar, PyTree], tuple[PyTree, Scalar]]


class Schedule(NamedTuple):
    label: str  # of the progress bar
    steps: int
    shown: bool
    adaptive: bool = False  # whether `steps` is only a cap


class FitReport(NamedTuple):
    steps: int
    settled: bool  # whether it stopped because the ELBO no longer rose


class Optimizer:
    """Repeats a step. It compiles once, however many states it is then run from."""

    def __init__(self, step: Step) -> None:
        self._function = Partial(_take_steps, step)
        self._program: Program | None = None

    def run(self, key: PRNGKeyArray, state: PyTree, schedule: Schedule) -> tuple[PyTree, FitReport]:
        """Take the schedule's steps from `state`, and return the last state with a report.

        A fixed schedule lowers the rate along a cosine. An adaptive one halves it after each round of steps in which
        the median ELBO rose by less than its standard error, and stops at the sixth halving.
        """
        if not schedule.steps:
            return state, FitReport(0, settled=False)
        done = 0
        halvings = 0
        recent = np.zeros(0)  # the ELBO's draws in the last two rounds
        expected = min(schedule.steps, 2 * ROUND * HALVINGS) if schedule.adaptive else schedule.steps
        with Progress(schedule.label, expected, shown=schedule.shown) as bar:
            while done < schedule.steps and halvings < HALVINGS:
                state, elbos = self._chunk(key, done, _learning_rates(schedule, done, halvings), state)
                count = min(CHUNK, schedule.steps - done)
                done += count
                recent = np.append(recent, elbos)[-2 * ROUND :]
                if schedule.adaptive and done % ROUND == 0 and done > ROUND:
                    halvings += _has_levelled(recent.reshape(2, ROUND))
                    bar.revise(min(schedule.steps, done + ROUND * (HALVINGS - halvings)), "")
                bar.advance(count)
        return state, FitReport(done, settled=halvings == HALVINGS)

    def elbo_draws(self, key: PRNGKeyArray, state: PyTree, count: int) -> Float[np.ndarray, " count"]:
        """Draws of the ELBO at a state that is held still."""
        found = [self._chunk(key, first, np.zeros(CHUNK), state)[1] for first in range(0, count, CHUNK)]
        return np.concatenate(found, dtype=float)[:count]

    def _chunk(
        self, key: PRNGKeyArray, first: int, rates: Float[np.ndarray, " chunk"], state: PyTree
    ) -> tuple[PyTree, Float[Array, " chunk"]]:
        arguments = key, first, real(rates), state
        if self._program is None:
            self._program = compile_program(self._function, arguments)
        return self._program(*arguments)


def _take_steps(
    step: Step, key: PRNGKeyArray, first: Index, rates: Float[Array, " chunk"], state: PyTree
) -> tuple[PyTree, Float[Array, " chunk"]]:
    def one_step(state: PyTree, index_and_rate: tuple[Index, Scalar]) -> tuple[PyTree, Scalar]:
        return step(key, *index_and_rate, state)

    return jax.lax.scan(one_step, state, (first + jnp.arange(CHUNK), rates))


def _learning_rates(schedule: Schedule, done: int, halvings: int) -> Float[np.ndarray, " chunk"]:
    """The learning rates of the next chunk of steps. They are zero beyond the schedule's end."""
    progress = (done + np.arange(CHUNK)) / schedule.steps
    cosine = LAST_RATE + (1 - LAST_RATE) * np.cos(np.pi / 2 * progress) ** 2
    return LEARNING_RATE * (progress < 1) * (0.5**halvings if schedule.adaptive else cosine)


def _has_levelled(elbos: Float[np.ndarray, "2 round"]) -> bool:
    """Whether the second round is no higher than the first. By quantiles, as a draw far in a tail can have any ELBO."""
    worst = float(np.finfo(np.float32).min)
    low, median, high = np.quantile(np.nan_to_num(elbos, nan=worst, neginf=worst), [0.25, 0.5, 0.75], axis=1)
    error = 0.93 * np.hypot(*(high - low)) / np.sqrt(ROUND)  # of the difference of two normals' medians
    return bool(median[1] - median[0] < max(error, LEAST_RISE))
