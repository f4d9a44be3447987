"""A population of particles at one temperature, and the tuning of its moves."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from samplers.hamiltonian import HamiltonianState, diagonal_metric
from samplers.runtime.checkpoint import check_same_density
from samplers.runtime.hosts import Named
from samplers.runtime.named import under, unflatten
from samplers.runtime.trees import PyTree, real, row_of
from samplers.tempering.moves import MoveSettings, ParticlePrograms, choose_parents

ACCEPTANCE = 0.75  # to which the step size is tuned
LONGEST_STEP = 1.0  # the cap on the step size, in units of the time scale
FORGOTTEN = 0.4  # the correlation with their start at which particles have moved enough


class Population:
    """Equally weighted particles of the density at `beta`. Those with a common ancestor are neighbours."""

    def __init__(self, programs: ParticlePrograms, fitted: PyTree, key: PRNGKeyArray, count: int) -> None:
        """Draw `count` particles at beta = 0. `fitted` holds the parameters of the programs' path."""
        self._programs = programs
        self._fitted = fitted
        self._key = key
        self._indices = np.arange(count)
        self.beta = 0.0
        self.gradients = 0
        self.undefined = 0  # how often a particle's log-density was NaN
        self.statistics: Named = {}  # of the last move
        self.regions, points = programs.draw((fitted, self._next_key()), self._indices)
        self.state = self._evaluate(self.regions, points, 0.0)
        size = self.state.position.shape[1]
        # The step is in units of the time scale, which follows the curvature from one temperature to the next.
        self._step_size = size**-0.25
        self._time_scale = 1.0
        self._metric = real(np.ones(size))

    def snapshot(self) -> dict[str, PyTree]:
        """All that the population needs to go on after a break."""
        return {
            "beta": self.beta,
            "regions": self.regions,
            "state": self.state,
            "statistics": self.statistics,
            "step_size": self._step_size,
            "time_scale": self._time_scale,
            "metric": self._metric,
            "gradients": self.gradients,
            "undefined": self.undefined,
            "key": jax.random.key_data(self._key),
        }

    def restore(self, named: Named) -> None:
        """Take the state of a flattened snapshot."""
        saved = unflatten(self.snapshot(), named, "")
        self.beta = float(saved["beta"])
        self.regions = saved["regions"]
        self.state = saved["state"]
        first = self._evaluate(self.regions[:1], self.state.position[:1], self.beta)
        check_same_density(self.state.logdensity[:1], first.logdensity)
        self.statistics = under(named, "statistics")
        self._step_size = float(saved["step_size"])
        self._time_scale = float(saved["time_scale"])
        self._metric = saved["metric"]
        self.gradients = int(saved["gradients"])
        self.undefined = int(saved["undefined"])
        self._key = jax.random.wrap_key_data(saved["key"])

    def at(self, beta: float) -> tuple[HamiltonianState, Float[np.ndarray, " particles"]]:
        """The particles' states at another temperature, and their log-weights there."""
        state = self._evaluate(self.regions, self.state.position, beta)
        with np.errstate(invalid="ignore"):
            log_weights = state.logdensity.astype(float) - self.state.logdensity
        return state, np.where(np.isfinite(log_weights), log_weights, -np.inf)

    def resample(
        self, beta: float, state: HamiltonianState, weights: Float[np.ndarray, " particles"]
    ) -> Int[np.ndarray, " particles"]:
        """Go to `beta`, tune the metric there, and return each particle's parent."""
        alive = np.flatnonzero(weights)
        parents = np.asarray(choose_parents(self._next_key(), real(weights)))
        parents = alive[np.minimum(np.searchsorted(alive, parents), len(alive) - 1)]  # rounding may pick a dead one
        self.undefined += int(np.isnan(state.logdensity).sum())
        self.beta = beta
        self.regions = self.regions[parents]
        self.state = row_of(state, parents)
        self._metric = real(diagonal_metric(self.state.position, self.state.logdensity_grad, self._metric))
        curvatures = self._metric * np.mean(self.state.logdensity_grad.astype(float) ** 2, axis=0)
        self._time_scale = max(float(np.mean(curvatures**2)), 1.0) ** -0.25
        return parents

    def mix(self, max_moves: int, advance: Callable[[int], object]) -> None:
        """Move until every coordinate, and the log-density, has forgotten its start."""
        first = _standard_scores(self.state)
        for _ in range(max_moves):
            self.move(advance)
            correlations = np.mean(first * _standard_scores(self.state), axis=0)
            if correlations.max() < FORGOTTEN:
                break

    def move(self, advance: Callable[[int], object]) -> None:
        """Give each particle one Hamiltonian transition, and tune the step size by their acceptance."""
        step_size = real(self._step_size * self._time_scale)
        settings = MoveSettings(self._fitted, self._next_key(), real(self.beta), step_size, self._metric)
        self.state, self.statistics = self._programs.move(settings, (self._indices, self.regions, self.state), advance)
        self.gradients += int(self.statistics["n_steps"].sum())
        excess = np.nan_to_num(self.statistics["acceptance_rate"]).mean() - ACCEPTANCE
        self._step_size = min(self._step_size * np.exp(1.5 * excess), LONGEST_STEP)

    def jump(self) -> None:
        """Offer each particle a jump. At beta = 1 only, since a jump knows no other density."""
        assert self._programs.propose is not None
        rows = self._indices, self.regions, self.state.position
        regions, points, thresholds = self._programs.propose((self._fitted, self._next_key()), rows)
        trial = self._evaluate(regions, points, 1.0)
        rises = trial.logdensity.astype(float) - self.state.logdensity
        accept = (rises > thresholds) & (rises < np.inf) & np.isfinite(trial.logdensity_grad).all(axis=1)
        self.state = jax.tree.map(lambda new, old: np.where(accept, new.T, old.T).T, trial, self.state)
        self.regions = np.where(accept, regions, self.regions).astype(np.int32)

    def _evaluate(
        self, regions: Int[np.ndarray, " particles"], points: Float[np.ndarray, "particles size"], beta: float
    ) -> HamiltonianState:
        self.gradients += len(points)
        return self._programs.evaluate((self._fitted, real(beta)), (regions.astype(np.int32), points))

    def _next_key(self) -> PRNGKeyArray:
        self._key, key = jax.random.split(self._key)
        return key


def _standard_scores(state: HamiltonianState) -> Float[np.ndarray, "particles size+1"]:
    """The coordinates and the log-density's rank, each with zero mean and unit variance over the particles."""
    ranks = np.argsort(np.argsort(state.logdensity))
    columns = np.column_stack([state.position, ranks if np.ptp(state.logdensity) else 0 * ranks]).astype(float)
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
