"""Turn a sampler's result into a `Run`: draws under the field's names, and a record of how they were made."""

import platform
import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.devices import devices_of
from ptadensity.core.parameters.naming import Arrays
from ptadensity.model.model import Model, unnamed
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.results.signals import describe_signals, separate_modes
from ptadensity.workflows.run.sampling.options import RunOptions
from ptadensity.workflows.run.sampling.precision import coarse_density
from samplers import Result

PACKAGES = ("ptadensity", "jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")
BATCH = 512  # draws; always so many, so that runs of any length share one compiled program


def named_run(model: Model, result: Result, record: Mapping[str, Any], truth: Mapping[str, float]) -> Run:
    eta = result.draws["eta"]
    theta = result.draws["theta"]
    draws = model.to_named(eta, theta)
    measures = {"ess_bulk": result.ess_bulk, "ess_tail": result.ess_tail, "rhat": result.rhat}
    diagnostics = {label: model.to_named(found["eta"], found["theta"]) for label, found in measures.items()}
    problems = [*record["problems"], *separate_modes(model, draws, diagnostics["rhat"])]
    # The sampler's density holds the prior of its own coordinates, which is not that of the parameters.
    log_likelihood = result.statistics["lp"] - result.draws["log_prior"].astype(float) + float(model.log_offset)
    return Run(
        draws=draws,
        diagnostics=diagnostics,
        statistics=result.statistics,
        log_posterior=log_likelihood + _log_priors(model, eta, theta),
        log_likelihood=log_likelihood,
        priors=dict(model.priors),
        headline=_headline(model),
        record={**record, "problems": problems},
        truth=truth,
        positions=result.positions,
        interrupted=result.interrupted,
    )


def record_of(
    model: Model, result: Result, options: RunOptions, settings: Mapping[str, Any], began: float
) -> dict[str, Any]:
    """For summary.json, as docs/formats.md describes it. `began` is on the clock of `time.perf_counter`."""
    chains, draws = result.statistics["lp"].shape
    devices = devices_of(options.device or "cpu")
    before_sampling = time.perf_counter() - began - result.seconds["sampling"]
    return {
        "sampler": options.sampler,
        "chain_method": options.chain_method,
        "converged": result.converged,
        "problems": [*result.problems, *coarse_density(model, result)],
        "chains": chains,
        "superchains": result.superchains,
        "draws": draws,
        "divergences": result.divergences,
        "regions": [share._asdict() for share in result.regions],
        **_evidence(model, result),
        "gradient_evaluations": result.gradient_evaluations,
        "seconds": result.seconds | {"warmup": before_sampling},
        "seed": options.seed,
        "settings": {**settings, "form": model.form, "float64": model.dtype == np.float64, "chains": chains},
        "pulsars": list(model.pulsars),
        "signals": describe_signals(model),
        "folded_rhat": {name: float(x) if np.isfinite(x) else None for name, x in result.rhat["folded"].items()},
        "device": devices[0].device_kind,
        "devices": len(devices) * jax.process_count(),
        "processes": jax.process_count(),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}},
    }


def _evidence(model: Model, result: Result) -> dict[str, Any]:
    """Relative to white noise only."""
    offset = float(model.log_offset)
    if result.log_evidence is not None:
        log_evidence = result.log_evidence + offset
        return {"log_evidence": log_evidence, "log_evidence_error": result.log_evidence_error, "betas": result.betas}
    if result.elbo is not None and result.pareto_k is not None:
        return {"elbo": result.elbo + offset, "pareto_k": result.pareto_k}
    return {}


def _log_priors(model: Model, eta: Arrays, theta: Arrays) -> Float[np.ndarray, "chains draws"]:
    """The parameters' log-prior at every draw. The last batch is filled up with copies of the last draw."""
    chains, draws = jax.tree.leaves((eta, theta))[0].shape[:2]
    count = chains * draws
    values = []
    for first in range(0, count, BATCH):
        rows = np.minimum(first + np.arange(BATCH), count - 1)
        where = np.unravel_index(rows, (chains, draws))
        batch = jax.tree.map(lambda array, where=where: array[where], (eta, theta))
        values.append(np.asarray(_batch_of_log_priors(unnamed(model), *batch), float))
    return np.concatenate(values)[:count].reshape(chains, draws)


@jax.jit
def _batch_of_log_priors(model: Model, eta: Arrays, theta: Arrays) -> Float[Array, " batch"]:
    return jax.vmap(model.log_prior)(eta, theta)


def _headline(model: Model) -> tuple[str, ...]:
    """The parameters of the whole array, single ones first; without any, the first pulsar's processes'."""
    keys = {*model.names[0], *model.names[1]}
    single = [name for name in model.priors if name in keys]
    numbered = [name for name in model.priors if name not in keys and name.rpartition("_")[0] in keys]
    white = {name for p in model.hyperparameters.spectral if p.role == "white" for name in p.names.tolist()}
    return tuple(single + numbered or sorted(model.priors, key=lambda name: name in white)[:2])
