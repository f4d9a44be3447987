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
from ptadensity.results.signals import describe_signals, folded, separate_modes, sources_of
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
        _announce(model)
    try:
        result = _sample(model, arguments)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(f"the model overflows float32; check its priors and fixed values ({error})") from None
    eta, theta = result.draws["eta"], result.draws["theta"]
    draws = model.to_named(eta, theta)
    each_draw = partial(jax.lax.map, lambda point: model.log_prior(*point))
    log_prior = np.asarray(jax.lax.map(each_draw, (eta, theta)), float)
    log_likelihood = result.statistics["lp"] - result.draws["log_prior"].astype(float) + model.log_offset
    measures = {"ess_bulk": result.ess_bulk, "ess_tail": result.ess_tail, "rhat": result.rhat}
    diagnostics = {label: model.to_named(found["eta"], found["theta"]) for label, found in measures.items()}
    record = _record(model, result, arguments, settings, began)
    record["problems"] += separate_modes(model, draws, diagnostics["rhat"])
    posterior = Posterior(
        draws=draws,
        statistics=result.statistics,
        log_posterior=log_likelihood + log_prior,
        log_likelihood=log_likelihood,
        diagnostics=diagnostics,
        priors=model.priors,
        headline=_headline(model),
        record=record,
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


def _announce(model: Model) -> None:
    terms = " + ".join([p.name for p in model.placements] + [source.signal.name for source in sources_of(model)])
    lines = [f"{len(model.pulsars)} pulsars, {terms}, {len(model.priors)} parameters, {model.form} form"]
    if model.signals:
        removed = "merges or leaves the band too soon, and is removed"
        lines += [f"{name}: {1 - kept:.1%} of the prior {removed}" for name, kept in model.signals.prior.shares.items()]
        lines.append("searching for the signals' modes ...")
    print("\n".join(lines), file=sys.stderr)


def _sample(model: Model, arguments: Namespace) -> "Result":
    import samplers

    def keep(position: Any) -> dict[str, Any]:
        _, eta, theta = model.constrain(position)
        log_prior = model.unconstrained_log_prior(position)
        return {"eta": eta, "theta": theta, "folded": folded(model, theta), "log_prior": log_prior}

    def goals(usual: float, common: float, none: float) -> dict[str, Any]:
        """The prior of the sampler's coordinates is kept for the chain file alone."""
        return jax.tree.map(lambda leaf: np.where(np.isin(leaf, background), common, usual), names) | {
            "log_prior": none
        }

    folds = {name: np.array(name) for name in jax.eval_shape(keep, model.transport.base)["folded"]}
    names = {"eta": model.names[0], "theta": model.names[1], "folded": folds, "log_prior": np.array("the log-prior")}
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
        max_rhat=goals(MAX_RHAT, MAX_RHAT, np.inf),
        min_ess_bulk=goals(MIN_ESS, MIN_COMMON_ESS, 0),
        min_ess_tail=goals(0, MIN_COMMON_ESS, 0),
        target_acceptance=arguments.target_acceptance,
        progress=not arguments.quiet,
    )


def _headline(model: Model) -> tuple[str, ...]:
    """The parameters of the whole array, single ones first; without any, the first pulsar's."""
    keys = {**model.names[0], **model.names[1]}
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
        "signals": describe_signals(model),
        "folded_rhat": {name: float(x) if np.isfinite(x) else None for name, x in result.rhat["folded"].items()},
        "device": jax.devices()[0].device_kind,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}},
    }
