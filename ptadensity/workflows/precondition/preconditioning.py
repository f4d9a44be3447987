"""Fit coordinates in which a posterior is nearly a standard normal, to draws of our own sampler."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Float, Int

from ptadensity._base.devices import on_device
from ptadensity._base.pytrees import Bound, jit_unoptimized
from ptadensity.core.densities.density import Density, Position
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.model.model import Model, without_toas
from ptadensity.model.preconditioned import Preconditioned, unravel_parameters, with_latents
from ptadensity.moves.transport import flow_fit, latent_map
from ptadensity.moves.transport.flow import Flow, first_flow
from ptadensity.moves.transport.latent_map import LatentMap
from ptadensity.moves.transport.triangular import REFERENCE_DRAWS
from ptadensity.workflows.run.results.run import ConvergenceWarning
from ptadensity.workflows.run.sampling.dispatch import computing_in, sample
from ptadensity.workflows.run.sampling.options import RunOptions, check_model, sampler_settings
from ptadensity.workflows.run.sampling.precision import audited
from ptadensity.workflows.run.sampling.routes import with_route
from samplers.chains import default_chain_count
from samplers.runtime import Batched, Hosts, Progress, merge_first_axes, row_of

DRAWS = 4000  # at least, and at most twice that. A mode with 1% of the mass then has 40 to be fitted to.
MOST_LEFT_OUT = 0.01
RARELY = 1e-3  # a sampler is not expected to reach what the map makes this unlikely
OUTLYING = 4.0  # deviations of ln(posterior / map), which scatters the more, the more coordinates there are


def precondition(model: Model, seed: int = 0, *, progress: bool = True) -> Preconditioned:
    """The model's posterior in coordinates where it is nearly a standard normal, for any gradient sampler.

    It samples the model as `run` does, and fits a normalizing flow to the draws. So the flow covers what that finds,
    such as the region where a common process is quiet. That takes several times as long as a run. If the flow
    leaves out over 1% of the posterior, a `ConvergenceWarning` gives that mass.

    Args:
        model: From `build_model`. The result of a float64 model needs JAX's x64 mode, as the model does.
        seed: With the same versions and machine, it fixes the result.
        progress: Whether to show progress on standard error.

    Returns:
        `logdensity(u)` of one flat vector, which is exact; its `size`; and `to_named(u)`.

    Example:
        >>> import jax
        >>> import ptadensity as pta
        >>> noise = [pta.red_noise(frequencies=2)]
        >>> model = pta.build_model(pta.simulate(0, noise, pulsars=1).pulsars, noise)
        >>> posterior = pta.analysis.precondition(model, progress=False)
        >>> starts = jax.random.normal(jax.random.key(0), (4, posterior.size))
        >>> jax.vmap(posterior.logdensity)(starts).shape, posterior.to_named(starts)["SIM0000_red_noise_gamma"].shape
        ((4,), (4,))
    """
    options = RunOptions(seed=seed, progress=progress)
    check_model(model)
    options = with_route(options, model, None)
    model = without_toas(model)
    with computing_in(model.dtype):
        with on_device(options.device):
            positions, problems = _draws_of(model, options)
            posterior = fit_to_draws(model, positions, options.seed, progress=options.shows_progress)
        posterior = jax.device_put(jax.device_get(posterior))  # on JAX's own device, wherever it was fitted
    if posterior.left_out > MOST_LEFT_OUT:
        problems.append(
            f"the map leaves out {float(posterior.left_out):.1%} of the posterior, which a sampler of these "
            "coordinates may never reach. Check its result against analysis.run."
        )
    if any(source.signal.reach for source in (model.signals.placed.sources if model.signals else ())):
        problems.append("gradient steps may not cross between a binary's modes. Check the result against analysis.run.")
    for problem in problems:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return posterior


def _draws_of(model: Model, options: RunOptions) -> tuple[Position, list[str]]:
    """Whole positions along one first axis, and the problems of the run that made them."""
    settings = sampler_settings(model, options)
    if options.chain_method == "parallel":  # vectorized chains make more than enough
        settings["chains"] = default_chain_count(Hosts.of(distributed=True))
        settings["min_draws"] = math.ceil(DRAWS / settings["chains"])
    result, _ = audited(model, sample(model, options, settings, None, whole=True), options)
    if result.interrupted:
        raise KeyboardInterrupt
    every = max(result.statistics["lp"].size // DRAWS, 1)
    positions = row_of(merge_first_axes(result.draws["position"]), slice(None, None, every))
    return positions, [f"in the draws to which the map is fitted, {problem}" for problem in result.problems]


def fit_to_draws(model: Model, positions: Position, seed: int, *, progress: bool) -> Preconditioned:
    """From positions along one first axis."""
    parameters = model.hyperparameters.spectral + model.hyperparameters.deterministic
    normals = positions["eta"] | positions["theta"]
    count = len(normals[parameters[0].key])
    points = np.hstack([normals[p.key].reshape(count, -1) for p in parameters]).astype(model.dtype)
    owners = _owners(parameters)
    latents = _fitted_latents(model, points, owners)
    random = np.random.default_rng(seed)

    with Progress("finding gradients", count, shown=progress) as bar:
        z = jax.tree.map(lambda array: array.astype(model.dtype), positions["z"])
        logdensities, scores = Batched(Bound(_value_and_score, model))(latents, (points, z), bar.advance)
    with Progress("fitting the map", flow_fit.STEPS, shown=progress) as bar:
        flow = flow_fit.fit_flow(first_flow(points, owners, random), points, scores, random, bar.advance)
    bases, log_jacobians = Batched(Partial(_base_and_log_jacobian), flow_fit.BATCH)(flow, points)
    left_out = share_left_out(bases, logdensities + log_jacobians + np.sum(bases**2, axis=1) / 2)
    return Preconditioned(model=model, flow=flow, latents=latents, left_out=jnp.asarray(left_out, model.dtype))


def share_left_out(bases: Float[np.ndarray, "draws parameters"], log_ratios: Float[np.ndarray, " draws"]) -> float:
    """Of the draws, given their base coordinates and ln(posterior / the map's density) at each.

    A draw is left out if a coordinate lies far in the normal's tail, or if the map has far too little density there.
    """
    from scipy.special import ndtri

    is_far = ~(np.abs(bases).max(axis=1) < -ndtri(RARELY / 2 / bases.shape[1]))
    low, median = np.nanquantile(log_ratios, [0.16, 0.5])  # what is left out lies above both
    is_thin = ~(log_ratios < median + max(-math.log(RARELY), OUTLYING * (median - low)))
    return float(np.mean(is_far | is_thin))


def _owners(parameters: tuple[Parameter, ...]) -> Int[np.ndarray, " parameters"]:
    """The pulsar of each element, or -1 for the array's."""
    return np.concatenate(
        [np.broadcast_to(-1 if p.pulsars is None else p.pulsars, p.shape).ravel() for p in parameters]
    )


def _fitted_latents(model: Model, points: Float[np.ndarray, "draws parameters"], owners: np.ndarray) -> LatentMap:
    """Their geometry is taken at a typical draw of the array's parameters, over draws of the pulsars'."""
    if not latent_map.mapped_processes(model.density):
        return {}
    distances = (points - np.median(points, axis=0)) / points.std(axis=0)
    typical = points[np.argmin(np.sum(distances[:, owners < 0] ** 2, axis=1))]
    references = np.where(owners < 0, typical, points[:: math.ceil(len(points) / REFERENCE_DRAWS)])
    fixed, shifts, _ = _held_at(model, typical)
    fitted = latent_map.fit_latent_map(fixed, [_held_at(model, point)[2] for point in references], shifts)
    return jax.tree.map(lambda array: array.astype(model.dtype), fitted)


@jit_unoptimized
def _held_at(model: Model, point: Float[Array, " parameters"]) -> tuple[Density, Rows | None, Arrays]:
    """The density under a point's white noise, the shifts of y by its signals, and its eta."""
    eta, theta = model.hyperparameters.from_normal(*unravel_parameters(model, point))
    fixed, _ = model.density.at_white(eta)
    return fixed, fixed.hyperparameters.effect(theta)[0], eta


def _value_and_score(model: Model, latents: LatentMap, draw: tuple[Array, Arrays]) -> tuple[Array, Array]:
    """The log-density over that of the base latents' standard normal, and its gradient by the parameters at those."""
    point, z = draw
    eta = from_normal(model.hyperparameters.spectral, unravel_parameters(model, point)[0])
    base = ravel_pytree(latent_map.inverse(model.density.layout, latents, z, eta))[0].astype(point.dtype)

    def logdensity(point: Array) -> Array:
        position, log_jacobian = with_latents(model, latents, point, base)
        return model.unconstrained_logdensity(position) + log_jacobian + jnp.sum(base**2) / 2

    return jax.value_and_grad(logdensity)(point)


def _base_and_log_jacobian(flow: Flow, point: Array) -> tuple[Array, Array]:
    base = flow.inverse(point)
    return base, flow.forward(base)[1]
