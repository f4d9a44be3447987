"""One chain, as a host loop over the compiled transitions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from samplers.fit import PyTree
from samplers.kernel import Kernel, State
from samplers.target import real

MAX_POSITIONS = 128


class Visit(NamedTuple):
    """What warm-up learns from one transition."""

    position: np.ndarray
    gradient: np.ndarray
    duration: float


class Chain:
    """A chain and its draws. Its random numbers depend only on its key and the index of the transition."""

    def __init__(self, kernel: Kernel, parameters: PyTree, key: Array, state: State) -> None:
        self._kernel, self._parameters, self._key, self._index = kernel, parameters, key, 0
        self.state = state
        self.step_size = float(len(state.position) ** -0.25)
        self.metric = real(np.ones(len(state.position)))
        self.gradients = 0
        self.visits: list[Visit] = []
        self.draws: list[tuple[PyTree, dict[str, Any]]] = []
        self.positions: list[PyTree] = []  # of every `_stride`-th draw
        self._stride = 1
        self.unmoved = 0  # NUTS transitions since one last changed the position

    def tune(self, length: int) -> Iterator[None]:
        """Tune the step size by dual averaging, noting each visit and yielding after it."""
        tuning = self._kernel.start_tuning(real(self.step_size))
        self.visits = []
        for done in range(1, length + 1):
            *_, statistics = self._step()
            position, gradient = np.array(self.state.position), np.array(self.state.logdensity_grad)
            self.visits.append(Visit(position, gradient, statistics["n_steps"] * self.step_size))
            tuning = self._kernel.tune(tuning, np.nan_to_num(statistics["acceptance_rate"]))
            self.step_size = float(np.exp(tuning.log_step_size_avg if done == length else tuning.log_step_size))
            yield

    def sample(self, length: int) -> Iterator[None]:
        """Extend the chain to `length` draws, yielding after each."""
        while len(self.draws) < length:
            kept, position, statistics = self._step()
            if len(self.draws) % self._stride == 0:
                self.positions.append(jax.tree.map(np.array, position))
            if len(self.positions) > MAX_POSITIONS:
                self.positions, self._stride = self.positions[::2], 2 * self._stride
            self.draws.append((kept, statistics))
            yield

    def _step(self) -> tuple[PyTree, PyTree, dict[str, Any]]:
        jumped = self._jump()
        previous = np.asarray(self.state.position)
        self.state, (kept, position), statistics = self._kernel.step(
            self._parameters, self._key, self._index, self.state, real(self.step_size), self.metric
        )
        kept, statistics = jax.tree.map(np.array, (kept, statistics))
        self._index += 1
        self.gradients += int(statistics["n_steps"])
        self.unmoved = self.unmoved + 1 if np.array_equal(previous, self.state.position) else 0
        return kept, position, statistics | jumped

    def _jump(self) -> dict[str, Any]:
        if self._kernel.propose is None:
            return {}
        point, threshold = self._kernel.propose(self._parameters, self._key, self._index, self.state.position)
        trial = self._kernel.evaluate(self._parameters, point)
        self.gradients += 1
        gain = float(trial.logdensity) - float(self.state.logdensity)
        accepted = np.bool_(np.inf > gain > float(threshold)) & np.isfinite(np.asarray(trial.logdensity_grad)).all()
        if accepted:
            self.state = trial
        return {"jump_accepted": accepted}
