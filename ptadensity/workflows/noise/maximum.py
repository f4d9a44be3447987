"""The parameters at which a model's marginal posterior is highest, among those that are typical of it."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float

from ptadensity.model.model import Model
from ptadensity.workflows.noise.likelihood import Parameters, climber, evaluator
from ptadensity.workflows.noise.result import is_typical
from ptadensity.workflows.run.results.run import Run

QUANTILES = (0.1, 0.6, 0.95)  # of a parameter's draws, at which it is tried alone
BROAD, NEAR = 20, 0.3  # in its deviations: the widest prior of a parameter that is tried, and the shortest step
ROUNDS, LEAST_GAIN = 5, 0.01
PATIENCE, LINE_STEPS = 5, 8  # iterations without that gain, and evaluations in one. Rounding defeats any more.
RIDGE = 0.3  # a rank correlation. Far above its noise in 400 effective draws, which is 0.05.
INSIDE = 1e-5  # of a prior's range: a bound itself may round to outside it

Vector = Float[np.ndarray, " parameters"]  # in units of the posterior's widths, like the next two
Draws = Float[np.ndarray, "draws parameters"]
Bounds = Float[np.ndarray, "parameters 2"]
Descent = Callable[[Vector], tuple[float, Vector]]  # minus the log-posterior, and its gradient


def highest_typical_point(model: Model, run: Run) -> dict[str, float]:
    """The maximum of the marginal posterior by flat name, but with each parameter inside its central 90%.

    The posterior is that of the parameters as they are named, such as log10_A. Its maximum can lie where it has next
    to no mass, as at the end of the ridge of an EFAC and an EQUAD. Such a parameter is held at its median, and the
    others are at their maximum given that.
    """
    names = list(model.priors)
    draws = np.column_stack([run.draws[name].ravel() for name in names]).astype(float)
    widths = np.maximum(draws.std(axis=0), 1e-9)
    scaled = draws / widths
    bounds = _bounds(model, names) / widths[:, None]
    descent, depth = _descent(model, names, widths)

    best = _highest(descent, depth, scaled[np.argmax(run.log_posterior)], bounds, scaled)
    for _ in range(ROUNDS):
        strays = _strays(best, scaled)
        if not strays:
            break
        bounds[strays] = np.median(scaled[:, strays], axis=0)[:, None]
        best = _climbed(descent, best, bounds)
    return dict(zip(names, (best * widths).tolist(), strict=True))


def _strays(point: Vector, draws: Draws) -> list[int]:
    """The parameters that are not typical. Of those on one ridge only the furthest out, as the others follow it."""
    from scipy.stats import rankdata

    untypical = [i for i, value in enumerate(point) if not is_typical(draws[:, i], value)]
    untypical.sort(key=lambda i: -abs(point[i] - np.median(draws[:, i])))
    ranks = rankdata(draws, axis=0)
    chosen: list[int] = []
    for i in untypical:
        if not any(abs(np.corrcoef(ranks[:, i], ranks[:, other])[0, 1]) > RIDGE for other in chosen):
            chosen.append(i)
    return chosen


def _highest(descent: Descent, depth: Callable[[Vector], float], start: Vector, bounds: Bounds, draws: Draws) -> Vector:
    """A parameter on a plateau feels no slope towards its peak, so each whose draws are broad is tried across them."""
    best = _climbed(descent, start, bounds)
    lowest = depth(best)
    tries = np.quantile(draws, QUANTILES, axis=0)
    is_broad = np.ptp(bounds, axis=1) < BROAD
    for _ in range(ROUNDS):
        before = lowest
        for (_, i), value in np.ndenumerate(tries):
            trial = np.where(np.arange(len(best)) == i, value, best)
            if is_broad[i] and abs(value - best[i]) > NEAR and (found := depth(trial)) < lowest:
                lowest, best = found, trial
        if lowest > before - LEAST_GAIN:
            break
        climbed = _climbed(descent, best, bounds)
        lowest, best = min((lowest, best), (depth(climbed), climbed), key=lambda found: found[0])
    return best


def _climbed(descent: Descent, start: Vector, bounds: Bounds) -> Vector:
    """By L-BFGS."""
    from scipy.optimize import OptimizeResult, minimize

    history: list[float] = []

    def stop_if_level(intermediate_result: OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > PATIENCE and history[-1 - PATIENCE] - history[-1] < LEAST_GAIN:
            raise StopIteration

    options = {"jac": True, "method": "L-BFGS-B", "bounds": bounds, "tol": 1e-8, "callback": stop_if_level}
    return minimize(descent, np.clip(start, *bounds.T), **options, options={"maxls": LINE_STEPS}).x


def _bounds(model: Model, names: list[str]) -> Float[np.ndarray, "parameters 2"]:
    parameters = model.hyperparameters.spectral + model.hyperparameters.deterministic
    supports = {str(name): p.prior.support for p in parameters for name in p.names.flat}
    low, high = np.array([supports[name] for name in names], float).T
    margin = INSIDE * np.where(np.isfinite(high - low), high - low, 1)
    return np.column_stack([low + margin, high - margin])


def _descent(model: Model, names: list[str], widths: Vector) -> tuple[Descent, Callable[[Vector], float]]:
    """From the parameters in units of their widths, to minus the log-posterior: with its gradient, and without."""
    order = {name: i for i, name in enumerate(names)}
    indices = jax.tree.map(np.vectorize(order.get, otypes=[int]), model.names)
    evaluate, with_slopes = evaluator(model), climber(model)

    def point_at(scaled: Vector) -> Parameters:
        return jax.tree.map(lambda own: (scaled * widths)[own], indices)

    def depth(scaled: Vector) -> float:
        found = evaluate(point_at(scaled))
        value = float(found.log_likelihood) + float(found.log_prior)
        return -value if np.isfinite(value) else np.inf

    def descent(scaled: Vector) -> tuple[float, Vector]:
        value, slopes = with_slopes(point_at(scaled))
        gradient = np.zeros(len(names))
        for own, slope in zip(jax.tree.leaves(indices), jax.tree.leaves(slopes), strict=True):
            gradient[own] = slope
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return float(np.finfo(np.float32).max), np.zeros(len(names))
        return -float(value), -gradient * widths

    return descent, depth
