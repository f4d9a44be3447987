"""One chain, as a host loop over the compiled transitions."""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from samplers.fit import PyTree
from samplers.hosts import Named
from samplers.kernel import Kernel, State
from samplers.named import under, unflatten
from samplers.target import real

MAX_POSITIONS = 128
COUNTS = ("index", "gradients", "stride", "unmoved")


class Visit(NamedTuple):
    """What warm-up learns from one transition."""

    position: np.ndarray
    gradient: np.ndarray
    duration: float


class Chain:
    """A chain and its draws. Its random numbers depend only on its key and the index of the transition."""

    def __init__(self, kernel: Kernel, parameters: PyTree, key: Array, state: State) -> None:
        self._kernel, self._lock = kernel, threading.Lock()
        self._parameters, self._key = jax.device_put((parameters, key), kernel.device)
        self.state, self.index = state, 0
        self.step_size = float(len(state.position) ** -0.25)
        self.metric = real(np.ones(len(state.position)))
        self.gradients = 0  # of warm-up
        self.visits: list[Visit] = []  # since the last retuning
        self._tuning = kernel.start_tuning(real(1))
        self.draws: list[tuple[PyTree, dict[str, Any]]] = []
        self.positions: list[PyTree] = []  # of every `stride`-th draw
        self.stride = 1
        self.unmoved = 0  # NUTS transitions since one last changed the position

    def tune(self, end: int) -> Iterator[None]:
        """Tune the step size by dual averaging up to transition `end`, noting each visit and yielding after it."""
        while self.index < end:
            with self._lock:
                tuning = self._tuning if self.visits else self._kernel.start_tuning(real(self.step_size))
                *_, statistics = self._step()
                self.gradients += gradients_of(statistics)
                position, gradient = np.array(self.state.position), np.array(self.state.logdensity_grad)
                self.visits.append(Visit(position, gradient, statistics["n_steps"] * self.step_size))
                tuning = self._kernel.tune(jax.device_get(tuning), np.nan_to_num(statistics["acceptance_rate"]))
                self.step_size = float(np.exp(tuning.log_step_size_avg if self.index == end else tuning.log_step_size))
                self._tuning = tuning
            yield

    def sample(self, end: int) -> Iterator[None]:
        """Draw up to transition `end`, yielding after each."""
        while self.index < end:
            with self._lock:
                kept, position, statistics = self._step()
                if len(self.draws) % self.stride == 0:
                    self.positions.append(jax.tree.map(np.array, position))
                if len(self.positions) > MAX_POSITIONS:
                    self.positions, self.stride = self.positions[::2], 2 * self.stride
                self.draws.append((kept, statistics))
            yield

    def snapshot(self, first: int = 0) -> dict[str, Any]:
        """All that the chain needs to go on, with its draws from the `first`."""
        with self._lock:
            draws, statistics = stack(self.draws[first:]) or (None, None)
            return {name: getattr(self, name) for name in (*COUNTS, "state", "step_size", "metric")} | {
                "tuning": self._tuning,
                "visits": stack(self.visits),
                "positions": stack(self.positions),
                "draws": draws,
                "statistics": statistics,
            }

    def restore(self, named: Named, first: int = 0) -> None:
        """From a flattened snapshot."""
        (kept, position), statistics = self._kernel.step.out_info[1:]
        statistics |= {"jump_accepted": False} if self._kernel.propose else {}
        with self._lock:
            self.index, self.gradients, self.stride, self.unmoved = (int(unflatten(0, named, name)) for name in COUNTS)
            self.state, self._tuning = unflatten(self.state, named, "state"), unflatten(self._tuning, named, "tuning")
            self.step_size, self.metric = (
                float(unflatten(0, named, "step_size")),
                unflatten(self.metric, named, "metric"),
            )
            self.visits = _rows(Visit(self.metric, self.metric, 0.0), named, "visits")
            self.positions = _rows(position, named, "positions")
            if under(named, "statistics"):
                self.draws[first:] = _unstack(
                    (unflatten(kept, named, "draws", 1), unflatten(statistics, named, "statistics", 1))
                )

    def logdensity_again(self) -> np.ndarray:
        return np.asarray(self._kernel.evaluate(self._parameters, np.asarray(self.state.position)).logdensity)

    def _step(self) -> tuple[PyTree, PyTree, dict[str, Any]]:
        jumped = self._jump()
        previous = np.asarray(self.state.position)
        self.state, (kept, position), statistics = self._kernel.step(
            self._parameters, self._key, self.index, self.state, real(self.step_size), self.metric
        )
        kept, statistics = jax.tree.map(np.array, (kept, statistics))
        self.index += 1
        self.unmoved = self.unmoved + 1 if np.array_equal(previous, self.state.position) else 0
        return kept, position, statistics | jumped

    def _jump(self) -> dict[str, Any]:
        if self._kernel.propose is None:
            return {}
        point, threshold = self._kernel.propose(self._parameters, self._key, self.index, self.state.position)
        trial = self._kernel.evaluate(self._parameters, point)
        gain = float(trial.logdensity) - float(self.state.logdensity)
        accepted = np.bool_(np.inf > gain > float(threshold)) & np.isfinite(np.asarray(trial.logdensity_grad)).all()
        if accepted:
            self.state = trial
        return {"jump_accepted": accepted}


def gradients_of(statistics: dict[str, Any]) -> int:
    return int(np.sum(statistics["n_steps"])) + np.size(statistics.get("jump_accepted", ()))


def stack(rows: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.array(leaves), *rows) if rows else None


def _unstack(tree: PyTree) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]


def _rows(like: PyTree, named: Named, prefix: str) -> list[PyTree]:
    return _unstack(unflatten(like, named, prefix, 1)) if prefix in named or under(named, prefix) else []
