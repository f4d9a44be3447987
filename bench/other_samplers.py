"""The log-densities under plain samplers of other packages, with none of our jumps, regions or tuning.

nuts     BlackJAX's NUTS on the preconditioned default model: the gradients for an effective sample.
masses   That and NumPyro's in small arrays without correlations: the mass where the common process is faint.
smc      BlackJAX's tempered SMC on `prior_and_likelihood()`: the evidence, beside a mean over the prior.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp

import ptadensity as pta
from bench import timing
from bench.data import NG15_HELP, read_reduction
from bench.sampling import report

PULSARS = "J0030+0451,J1909-3744,J1713+0747"
LEVEL = -15.5  # of gw_log10_A
WARMUP, PARTICLES, PRIOR_DRAWS = 1000, 1000, 200_000

Chain = tuple[np.ndarray, np.ndarray, np.ndarray]  # each draw, its gradients, and whether it diverged


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=("nuts", "masses", "smc"))
    parser.add_argument("data", type=Path, help=NG15_HELP)
    parser.add_argument("--pulsars", default=PULSARS, help=f"for masses and smc (default {PULSARS})")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    report(machine=timing.machine())
    for seed in range(arguments.seeds):
        if arguments.measure == "nuts":
            report(seed=seed, **cost_of_nuts(pta.build_model(read_reduction(arguments.data)), seed))
            continue
        processes = [pta.red_noise(), pta.common_process(orf="curn" if arguments.measure == "masses" else "hd")]
        model = pta.build_model(read_reduction(arguments.data, arguments.pulsars.split(",")), processes)
        report(seed=seed, **(masses if arguments.measure == "masses" else evidences)(model, seed))


def cost_of_nuts(model: pta.Model, seed: int) -> dict[str, Any]:
    began = time.perf_counter()
    posterior = pta.analysis.precondition(model, seed, progress=False)
    seconds = round(time.perf_counter() - began)
    found = _summary(posterior, partial(blackjax_chain, draws=1000), seed, chains=2)
    return {"seconds_to_precondition": seconds, "left_out": float(posterior.left_out)} | found


def masses(model: pta.Model, seed: int) -> dict[str, Any]:
    posterior = pta.analysis.precondition(model, seed, progress=False)
    chains = {"blackjax": blackjax_chain, "numpyro": numpyro_chain}
    found = {name: _summary(posterior, partial(chain, draws=2000), seed, chains=4) for name, chain in chains.items()}
    return {"left_out": float(posterior.left_out)} | found


@jax.jit(static_argnames="draws")
def blackjax_chain(posterior: pta.Preconditioned, key: jax.Array, draws: int) -> Chain:
    import blackjax

    start_key, warmup_key, key = jax.random.split(key, 3)
    warmup = blackjax.window_adaptation(blackjax.nuts, posterior.logdensity)
    (state, tuning), _ = warmup.run(warmup_key, jax.random.normal(start_key, (posterior.size,)), num_steps=WARMUP)
    nuts = blackjax.nuts(posterior.logdensity, **tuning)

    def step(state: Any, key: jax.Array) -> tuple[Any, Chain]:
        state, info = nuts.step(key, state)
        return state, (state.position, info.num_integration_steps, info.is_divergent)

    return jax.lax.scan(step, state, jax.random.split(key, draws))[1]


def numpyro_chain(posterior: pta.Preconditioned, key: jax.Array, draws: int) -> Chain:
    from numpyro.infer import MCMC, NUTS

    start_key, key = jax.random.split(key)
    kernel = NUTS(potential_fn=lambda u: -posterior.logdensity(u))
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=draws, progress_bar=False)
    mcmc.run(key, init_params=jax.random.normal(start_key, (posterior.size,)), extra_fields=["num_steps"])
    return mcmc.get_samples(), mcmc.get_extra_fields()["num_steps"], mcmc.get_extra_fields()["diverging"]


def _summary(posterior: pta.Preconditioned, chain: Callable[..., Chain], seed: int, chains: int) -> dict[str, Any]:
    from arviz import ess

    runs = [chain(posterior, key) for key in jax.random.split(jax.random.key(seed), chains)]
    points, gradients, diverging = map(np.array, zip(*runs, strict=True))
    draws = posterior.to_named(points)
    costs = {name: gradients.sum() / float(ess(values)) for name, values in draws.items()}
    return {
        "gradients_per_ess": round(max(costs["gw_log10_A"], costs["gw_gamma"])),
        "of_the_worst": round(max(costs.values())),
        "divergences": int(diverging.sum()),
        "medians": [round(float(np.median(draws[name])), 3) for name in ("gw_log10_A", "gw_gamma")],
        f"mass_below_{LEVEL}": round(float(np.mean(draws["gw_log10_A"] < LEVEL)), 4),
    }


def evidences(model: pta.Model, seed: int) -> dict[str, float]:
    """ln Z, relative to white noise only. The mean over the prior takes the marginal likelihood, and so no z."""
    smc_key, prior_key = jax.random.split(jax.random.key(seed))

    def at_prior_draw(key: jax.Array) -> jax.Array:
        return model.log_marginal_likelihood(*model.sample_prior(key)[1:])

    values = np.asarray(jax.lax.map(at_prior_draw, jax.random.split(prior_key, PRIOR_DRAWS)), float)
    weights = np.exp(values - values.max())
    return {
        "tempered_smc": round(tempered_evidence(model, smc_key, PARTICLES), 3),
        "prior_mean": round(float(logsumexp(values) - np.log(len(values))), 3),
        "its_error": round(float(weights.std() / weights.mean() / np.sqrt(len(values))), 3),
    }


def tempered_evidence(model: pta.Model, key: jax.Array, particles: int) -> float:
    import blackjax
    from jax.flatten_util import ravel_pytree

    start_key, key = jax.random.split(key)
    start = jax.vmap(model.prior_position)(jax.random.split(start_key, particles))
    size = len(ravel_pytree(model.prior_position(key))[0])
    moves = {"step_size": 0.05, "inverse_mass_matrix": np.ones(size, np.float32), "num_integration_steps": 10}
    smc = blackjax.adaptive_tempered_smc(
        *model.prior_and_likelihood(),
        blackjax.hmc.build_kernel(),
        blackjax.hmc.init,
        blackjax.smc.extend_params(moves),
        blackjax.smc.resampling.systematic,
        target_ess=0.7,
        num_mcmc_steps=3,
    )
    state, step, log_evidence = smc.init(start), jax.jit(smc.step), model.log_offset
    while state.tempering_param < 1:
        key, step_key = jax.random.split(key)
        state, info = step(step_key, state)
        log_evidence += float(info.log_likelihood_increment)
    return log_evidence


if __name__ == "__main__":
    with timing.one_blas_thread():
        main()
