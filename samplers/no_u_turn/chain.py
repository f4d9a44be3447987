"""One chain, as a host loop over the compiled transitions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from samplers.chains.record import MarkovChain, Transition, saved_count, saved_rows
from samplers.convergence.shares import NOTABLE
from samplers.hamiltonian import HamiltonianState
from samplers.maps.regions import Atlas
from samplers.no_u_turn.kernel import Kernel
from samplers.runtime.checkpoint import check_same_density
from samplers.runtime.hosts import Named
from samplers.runtime.named import unflatten
from samplers.runtime.trees import AnyArray, PyTree, real, stack

# The passages between regions are narrow in every map, and a chain whose steps are all too long sticks in them. So with
# several regions, each draw's step is capped at a random size in this range. A standard normal's width is 1.
STEP_CAPS = (0.1, 0.6)
FOR_STEP_CAP, FOR_SWITCH = 0, 1  # the streams of random numbers that are drawn on the host
COUNTS = ("gradients", "region", "inherited")  # integers that a checkpoint holds
START_ATTEMPTS = 30  # to find a start where the density is finite
START_SHRINKAGE = 0.6  # each attempt is scattered by this share of the one before
NO_START = f"the log-density or its gradient is not finite at any of {START_ATTEMPTS} points near the start"


class WarmupDraw(NamedTuple):
    """What warm-up learns from one transition."""

    position: Float[np.ndarray, " size"]
    gradient: Float[np.ndarray, " size"]
    duration: float  # of the trajectory: its steps times their size


class Chain(MarkovChain):
    """NUTS transitions, with jumps and switches of region between them."""

    def __init__(self, kernel: Kernel, atlas: Atlas, key: PRNGKeyArray, region: int, state: HamiltonianState) -> None:
        super().__init__()
        self._kernel = kernel
        self._key = jax.device_put(key, kernel.device)
        self._seed = jax.random.key_data(key).tolist()
        self._use_atlas(atlas)
        self.region = region
        self.state = state
        self.step_size = float(len(state.position) ** -0.25)
        self.metric = real(np.ones(len(state.position)))
        self.gradients = 0  # of warm-up
        self.warmup_draws: list[WarmupDraw] = []  # since the last retuning
        self._tuning = kernel.start_tuning(real(1))
        self.inherited = 0  # draws that it made with one map, before it knew of the other regions

    def tune(self, end: int) -> Iterator[None]:
        """Tune the step size by dual averaging up to transition `end`, noting each draw and yielding after it."""
        while self.index < end:
            with self._lock:
                tuning = self._tuning if self.warmup_draws else self._kernel.start_tuning(real(self.step_size))
                _, _, statistics = self._step(self.step_size)
                self.gradients += self.gradients_of(statistics)
                duration = statistics["n_steps"] * self.step_size
                draw = WarmupDraw(np.array(self.state.position), np.array(self.state.logdensity_grad), duration)
                self.warmup_draws.append(draw)
                tuning = self._kernel.tune(jax.device_get(tuning), np.nan_to_num(statistics["acceptance_rate"]))
                self.step_size = float(np.exp(tuning.log_step_size_avg if self.index == end else tuning.log_step_size))
                self._tuning = tuning
            yield

    def check_density(self) -> None:
        check_same_density(self.state.logdensity, self.evaluate_again().logdensity)

    def evaluate_again(self) -> HamiltonianState:
        """The state at the chain's position, from the density as it is now."""
        return self._kernel.evaluate(self._atlas, self.region, np.asarray(self.state.position))

    def restart(self, regions: Int[np.ndarray, " 1"], points: Float[np.ndarray, "1 size"]) -> None:
        """Go to this base point, if the density is finite there."""
        self._accept_or_reject(int(regions[0]), points[0], -np.inf)

    def adopt(self, atlas: Atlas) -> None:
        """Go on with an atlas of more regions, in which the chain's own region must have the same map."""
        self._use_atlas(atlas)
        self.state = self.evaluate_again()
        self.inherited = len(self.draws)

    def gradients_of(self, statistics: Named) -> int:
        """What the transitions with these statistics cost: a jump and a switch of region take one gradient each."""
        steps = np.asarray(statistics["n_steps"])
        return int(steps.sum()) + steps.size * (bool(self._kernel.propose) + self._switches)

    def _draw(self, most: int) -> list[Transition]:
        return [self._step(min(self.step_size, self._step_cap()))]

    def _transition_shapes(self) -> Transition:
        _, kept, position, statistics = self._kernel.step.result_shapes
        return kept, position, statistics | {"region": 0} | ({"jump_accepted": False} if self._kernel.propose else {})

    def _own_snapshot(self) -> dict[str, PyTree]:
        return {name: getattr(self, name) for name in COUNTS} | {
            "state": self.state,
            "step_size": self.step_size,
            "metric": self.metric,
            "tuning": self._tuning,
            "visits": stack(self.warmup_draws),
        }

    def _restore_own(self, named: Named) -> None:
        for name in COUNTS:
            setattr(self, name, saved_count(named, name))
        self.state = unflatten(self.state, named, "state")
        self._tuning = unflatten(self._tuning, named, "tuning")
        self.step_size = float(unflatten(0, named, "step_size"))
        self.metric = unflatten(self.metric, named, "metric")
        self.warmup_draws = saved_rows(WarmupDraw(self.metric, self.metric, 0.0), named, "visits")

    def _use_atlas(self, atlas: Atlas) -> None:
        self._atlas = jax.device_put(atlas, self._kernel.device)
        self._region_weights = np.sqrt(np.asarray(atlas.shares, float))  # how often each is proposed
        self._switches = int(np.count_nonzero(atlas.shares)) > 1

    def _random(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, self.index, stream])

    def _step_cap(self) -> float:
        return self._random(FOR_STEP_CAP).uniform(*STEP_CAPS) if self._switches else np.inf

    def _step(self, step_size: float) -> Transition:
        """Make one transition: a jump, a switch of region and a step of NUTS."""
        of_jump = {"jump_accepted": self._jump()} if self._kernel.propose else {}
        if self._switches:
            self._switch()
        previous = np.asarray(self.state.position)
        self.state, kept, position, statistics = self._kernel.step(
            self._atlas, self.region, self._key, self.index, self.state, real(step_size), self.metric
        )
        kept, statistics = jax.tree.map(np.array, (kept, statistics))
        self.index += 1
        self.unmoved = self.unmoved + 1 if np.array_equal(previous, self.state.position) else 0
        return kept, position, statistics | of_jump | {"region": np.int32(self.region)}

    def _jump(self) -> np.bool_:
        """Try the user's jump, and return whether it was accepted."""
        assert self._kernel.propose is not None
        region, point, threshold = self._kernel.propose(
            self._atlas, self.region, self._key, self.index, self.state.position
        )
        return self._accept_or_reject(int(region), point, float(threshold))

    def _switch(self) -> None:
        """Offer the same base point to another region's map, which moves every parameter at once."""
        random = self._random(FOR_SWITCH)
        weights = self._region_weights
        others = np.where(np.arange(len(weights)) == self.region, 0, weights)
        there = int(random.choice(len(others), p=others / others.sum()))
        forth = others[there] / others.sum()
        back = weights[self.region] / (weights.sum() - weights[there])
        self._accept_or_reject(there, self.state.position, np.log(forth / back) - random.exponential())

    def _accept_or_reject(self, region: int, point: Float[AnyArray, " size"], threshold: float) -> np.bool_:
        """Move there if the log-density rises by more than `threshold`."""
        trial = self._kernel.evaluate(self._atlas, region, point)
        rise = float(trial.logdensity) - float(self.state.logdensity)
        accepted = np.bool_(threshold < rise < np.inf) & np.isfinite(np.asarray(trial.logdensity_grad)).all()
        if accepted:
            self.region = region
            self.state = trial
        return accepted


def start_chains(
    kernels: Sequence[Kernel],
    atlas: Atlas,
    centre: Float[np.ndarray, " size"],
    start_key: PRNGKeyArray,
    key: PRNGKeyArray,
) -> list[Chain]:
    """A new chain for each kernel, scattered around `centre`."""
    chains = []
    for i, (kernel, region) in enumerate(zip(kernels, starting_regions(atlas, len(kernels)).tolist(), strict=True)):
        state = _start(kernel, atlas, region, centre, jax.random.fold_in(start_key, i))
        chains.append(Chain(kernel, atlas, jax.random.fold_in(key, i), region, state))
    return chains


def starting_regions(atlas: Atlas, count: int) -> Int[np.ndarray, " count"]:
    """The region in which each chain starts. They differ, so that R-hat shows it if chains cannot cross."""
    notable = [region for region in np.argsort(-atlas.shares) if atlas.shares[region] >= NOTABLE]
    return np.resize(np.array(notable, np.int32), count)


def start_points(centre: Float[np.ndarray, " size"], key: PRNGKeyArray) -> Iterator[Float[np.ndarray, " size"]]:
    """A point scattered from `centre` by a standard normal, and then by less and less."""
    for attempt in range(START_ATTEMPTS):
        noise = np.asarray(jax.random.normal(jax.random.fold_in(key, attempt), centre.shape))
        yield real(centre + START_SHRINKAGE**attempt * noise)


def _start(
    kernel: Kernel, atlas: Atlas, region: int, centre: Float[np.ndarray, " size"], key: PRNGKeyArray
) -> HamiltonianState:
    """The state at the first of `start_points` where the density is finite."""
    for point in start_points(centre, key):
        state = kernel.evaluate(jax.device_put(atlas, kernel.device), region, point)
        if np.isfinite(state.logdensity) and np.isfinite(state.logdensity_grad).all():
            return state
    raise FloatingPointError(NO_START)
