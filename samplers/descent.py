"""The host loop of a stochastic optimization: its learning rates, and when it stops."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from samplers.memory import compile_lean
from samplers.progress import Progress

CHUNK = 50  # steps between returns to the host
LEARNING_RATE, LAST_SHARE = 0.02, 1e-3
ROUND, HALVINGS = 200, 6
LEAST_GAIN = 0.01  # in the bound, over one round


class Schedule(NamedTuple):
    label: str
    steps: int
    shown: bool
    adaptive: bool = False  # whether `steps` is only a cap


class Descent(NamedTuple):
    steps: int
    settled: bool


def descend(
    key: Array, step: Callable[[Array, Array, Array, Any], tuple[Any, Array]], state: Any, schedule: Schedule
) -> tuple[Any, Descent]:
    """`step(key, index, rate, state)` gives the next state, and one draw of the bound that it raises.

    A fixed schedule lowers the rate along a cosine. An adaptive one halves it after each round of steps whose median
    bound gained less than its standard error, and stops at the sixth halving.
    """

    def run(key: Array, first: Array, rates: Array, state: Any) -> tuple[Any, Array]:
        return jax.lax.scan(lambda state, each: step(key, *each, state), state, (first + jnp.arange(CHUNK), rates))

    if not schedule.steps:
        return state, Descent(0, False)
    done, halvings, bounds, dtype = 0, 0, np.zeros(0), jnp.result_type(float)
    expected = min(schedule.steps, 2 * ROUND * HALVINGS) if schedule.adaptive else schedule.steps
    with Progress(schedule.label, expected, shown=schedule.shown) as bar:
        compiled = compile_lean(jax.jit(run).lower(key, 0, np.zeros(CHUNK, dtype), state))
        while done < schedule.steps and halvings < HALVINGS:
            shares, count = (done + np.arange(CHUNK)) / schedule.steps, min(CHUNK, schedule.steps - done)
            cosine = LAST_SHARE + (1 - LAST_SHARE) * np.cos(np.pi / 2 * shares) ** 2
            rates = LEARNING_RATE * (shares < 1) * (0.5**halvings if schedule.adaptive else cosine)
            state, found = compiled(key, done, rates.astype(dtype), state)
            done, bounds = done + count, np.append(bounds, found)[-2 * ROUND :]
            if schedule.adaptive and done % ROUND == 0 and done > ROUND:
                halvings += _level(*bounds.reshape(2, ROUND))
                bar.revise(min(schedule.steps, done + ROUND * (HALVINGS - halvings)), "")
            bar.advance(count)
    return state, Descent(done, halvings == HALVINGS)


def _level(before: np.ndarray, after: np.ndarray) -> bool:
    """By medians and quartiles, as a draw far in a tail can have any bound."""
    worst = float(np.finfo(np.float32).min)
    low, median, high = np.quantile(np.nan_to_num([before, after], nan=worst, neginf=worst), [0.25, 0.5, 0.75], axis=1)
    error = 0.93 * np.hypot(*(high - low)) / np.sqrt(ROUND)  # of the difference of two normals' medians
    return bool(median[1] - median[0] < max(error, LEAST_GAIN))
