"""Join a model to the sampler and the writers."""

import platform
import sys
import time
from argparse import Namespace
from collections.abc import Mapping, Sequence
from functools import cache, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ptadensity.errors import InputError
from ptadensity.model.bundle import Model
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.results.figures import model_writers, reconstruction_writers
from ptadensity.results.folder import write_folder
from ptadensity.results.posterior import Posterior
from ptadensity.results.reconstruction import reconstruct
from ptadensity.results.summary import table

if TYPE_CHECKING:
    from samplers import Result

MAX_RHAT, MIN_ESS, MIN_COMMON_ESS = 1.01, 400, 1000
NOT_CONVERGED, INTERRUPTED = 1, 130
PACKAGES = ("ptadensity", "jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")


def analyse(
    model: Model,
    arguments: Namespace,
    settings: Mapping[str, Any],
    began: float,
    truth: Mapping[str, float] | None = None,
    reconstructed: Sequence[Pulsar] = (),
) -> int:
    """Sample, write the run's files, print its table, and return the exit status."""
    if not model.priors:
        raise InputError("every parameter is fixed, so there is nothing to sample; `loglike` gives the likelihood")
    if not arguments.quiet:
        processes = " + ".join(placement.name for placement in model.placements)
        print(
            f"{len(model.pulsars)} pulsars, {processes}, {len(model.priors)} parameters, {model.form} form",
            file=sys.stderr,
        )
    try:
        result = _sample(model, arguments)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(f"the model overflows float32; check its priors and fixed values ({error})") from None
    eta, theta = result.draws["eta"], result.draws["theta"]
    draws = model.to_named(eta, theta)
    each_draw = partial(jax.lax.map, lambda point: _log_priors(model, *point))
    log_prior, log_normal_prior = np.asarray(jax.lax.map(each_draw, (eta, theta)), float)
    log_likelihood = result.statistics["lp"] - log_normal_prior + model.log_offset
    diagnostics = {"ess_bulk": result.ess_bulk, "ess_tail": result.ess_tail, "rhat": result.rhat}
    posterior = Posterior(
        draws=draws,
        statistics=result.statistics,
        log_posterior=log_likelihood + log_prior,
        log_likelihood=log_likelihood,
        diagnostics={label: model.to_named(found["eta"], found["theta"]) for label, found in diagnostics.items()},
        priors=model.priors,
        headline=_headline(model),
        record=_record(model, result, arguments, settings, began),
        truth=truth or {},
    )
    drawn = cache(
        lambda: reconstruct(jax.random.fold_in(jax.random.key(arguments.seed), 2**30), model, result.positions)
    )
    folder = write_folder(posterior, arguments.out, model_writers(model) | reconstruction_writers(drawn, reconstructed))
    print(table(posterior))
    chains, length = log_likelihood.shape
    print(
        f"{'Converged' if result.converged else 'NOT CONVERGED'}: {chains} chains of {length} draws, "
        f"{result.divergences} divergences, {time.perf_counter() - began:.0f} s. Results are in {folder}"
    )
    for problem in posterior.record["problems"]:
        print(f"ptadensity: warning: {problem}", file=sys.stderr)
    return 0 if result.converged else INTERRUPTED if result.interrupted else NOT_CONVERGED


def _sample(model: Model, arguments: Namespace) -> "Result":
    import samplers

    def keep(position: Any) -> dict[str, Any]:
        _, eta, theta = model.constrain(position)
        return {"eta": eta, "theta": theta}

    names = dict(zip(("eta", "theta"), model.names, strict=True))
    background = [f"{p.name}_{name}" for p in model.placements if p.process.common for name in ("log10_A", "gamma")]
    return samplers.nuts(
        jax.random.key(arguments.seed),
        model.unconstrained_logdensity,
        transport=model.transport,
        jump=model.jump,
        keep=keep,
        names=names,
        chains=arguments.chains,
        warmup=arguments.warmup,
        max_draws=arguments.max_draws,
        max_rhat=MAX_RHAT,
        min_ess_bulk=jax.tree.map(lambda leaf: np.where(np.isin(leaf, background), MIN_COMMON_ESS, MIN_ESS), names),
        min_ess_tail=jax.tree.map(lambda leaf: np.where(np.isin(leaf, background), MIN_COMMON_ESS, 0), names),
        target_acceptance=arguments.target_acceptance,
        progress=not arguments.quiet,
    )


def _log_priors(model: Model, eta: Any, theta: Any) -> tuple[jax.Array, jax.Array]:
    """The log-prior of the physical parameters, and that of the coordinates which the sampler saw."""
    position = model.unconstrain(model.transport.base["z"], eta, theta)
    return model.log_prior(eta, theta), model.unconstrained_log_prior(position)


def _headline(model: Model) -> tuple[str, ...]:
    """The parameters of the whole array, single ones first; without any, the first pulsar's."""
    keys = model.names[0]
    shared = [name for name in model.priors if name in keys or name.rpartition("_")[0] in keys]
    return tuple(sorted(shared, key=lambda name: name not in keys) or list(model.priors)[:2])


def _record(
    model: Model, result: "Result", arguments: Namespace, settings: Mapping[str, Any], began: float
) -> dict[str, Any]:
    chains, draws = result.statistics["lp"].shape
    sampling = {name: getattr(arguments, name) for name in ("warmup", "max_draws", "target_acceptance")}
    return {
        "converged": result.converged,
        "problems": list(result.problems),
        "chains": chains,
        "draws": draws,
        "divergences": result.divergences,
        "gradient_evaluations": result.gradient_evaluations,
        "seconds": result.seconds | {"warmup": time.perf_counter() - began - result.seconds["sampling"]},
        "seed": arguments.seed,
        "settings": {**settings, "form": model.form, "chains": chains, **sampling},
        "pulsars": list(model.pulsars),
        "device": jax.devices()[0].device_kind,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}},
    }
