"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788) of every exact sampler.

    python -m bench.calibration --out DIR [--resume] [--cases collapsed standardized blocks vectorized]

Truths come from the prior, and data from the simulator. Exact draws give each truth a uniform rank. Each case has a
control that drops a Jacobian, and must fail. The exit status is 1 if a sampler fails, or a control passes.

This is also a pattern for an injection campaign. All arrays have the same TOAs, so their models differ only in their
data, and each sampler compiles once. For that, a function of a model is bound to it by `jax.tree_util.Partial`, and
is under `jax.jit`, so that it is not even traced again.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Float, Int
from scipy import stats

import ptadensity as pta
import samplers
from bench.figures import COLOUR, new_figure
from bench.quadrature import YEAR
from bench.sampling import report
from bench.timing import one_blas_thread

PULSARS, NOISE_FREQUENCIES, COMMON_FREQUENCIES = 3, 4, 3
LAW = pta.power_law(log10_A=pta.uniform(-16, -13), gamma=pta.uniform(1, 6))
PROCESSES = [pta.red_noise(LAW, frequencies=NOISE_FREQUENCIES), pta.common_process(LAW, frequencies=COMMON_FREQUENCIES)]
YEARS = 15.0

CASES = {  # each with its samplers
    "collapsed": ("NUTS", "SMC", "control"),
    "standardized": ("NUTS", "SMC", "control"),
    "blocks": ("sweeps", "control"),
    "vectorized": ("sweeps", "HMC", "control"),
}
DRAWS = 49  # that a truth is ranked among
THIN = 4  # transitions, or particles, for each of them
BATCH, SHORT = 8, 7 * THIN  # vectorized chains, which share the DRAWS, and the length of each
WARMUP, FIT_STEPS = 100, 600  # a rough fit must make no difference
BEND = 0.8  # the growth of the bent map's log-slope, per unit of a coordinate; 200 arrays often miss 0.5
BINS = 10
LEVEL = 0.01  # the chance that a correct sampler fails, over all its tests

Position = dict[str, dict[str, Array]]
Ranks = dict[str, list[list[int]]]  # for each run's label, array and quantity


def quantities(model: pta.Model, eta: dict) -> Float[Array, " quantities"]:
    """The parameters and ln L, which shows faults that no single parameter does, such as data that are ignored."""
    return jnp.append(ravel_pytree(eta)[0], model.log_marginal_likelihood(eta, {}))


@jax.jit
def quantities_at(model: pta.Model, position: Position) -> Float[Array, " quantities"]:
    return quantities(model, model.constrain(position)[1])


@jax.jit
def without_map_jacobian(model: pta.Model, position: Position) -> Array:
    """What a sampler would draw from if it went through a bent map of each parameter, and forgot the Jacobian."""
    log_slopes = BEND * ravel_pytree(position["eta"])[0]
    return model.unconstrained_logdensity(position) - log_slopes.sum()


@jax.jit
def without_log_det(model: pta.Model, roots: Float[Array, "pulsars rows columns"], position: Position) -> Array:
    """The standardized density less ln det L = -ln det(I + S R'R S) / 2, for the prior's standard deviations S."""
    eta = model.constrain(position)[1]
    harmonics = 1 + np.arange(2 * NOISE_FREQUENCIES) // 2

    def variances(log10_A: Array, gamma: Array) -> Float[Array, " columns"]:
        """In us^2, which suits float32."""
        return 10 ** (2 * log10_A + 12) * (YEAR**2 / (12 * np.pi**2 * YEARS)) * (harmonics / YEARS) ** -gamma

    common = jnp.where(harmonics <= COMMON_FREQUENCIES, variances(eta["gw_log10_A"], eta["gw_gamma"]), 0)
    log_det = 0.0
    for i in range(PULSARS):
        own = variances(eta["red_noise_log10_A"][i], eta["red_noise_gamma"][i])
        scaled = 1e-6 * roots[i] * jnp.sqrt(own + common)
        log_det -= jnp.linalg.slogdet(jnp.eye(len(harmonics)) + scaled.T @ scaled)[1] / 2
    return model.unconstrained_logdensity(position) - log_det


@jax.jit
def bent_summaries(summarize: Callable, own: Array) -> Any:
    """`without_map_jacobian` for sweeps, in each pulsar's own parameters."""
    summaries = summarize(own)
    with jax.enable_x64():
        return summaries._replace(log_factor=summaries.log_factor - BEND * own.sum(axis=1))


def swept_draws(sampler: str, model: pta.Model, key: Array) -> Float[np.ndarray, "draws quantities"]:
    """Nearly independent draws."""
    limits = {"chains": 1, "warmup": WARMUP, "min_draws": THIN * DRAWS, "max_draws": THIN * DRAWS}
    options = {"keep": Partial(quantities_at, model), "min_ess_bulk": 0, "progress": False}
    result = samplers.sweeps(key, blocks_for(sampler, model), **options, **limits)
    if result.interrupted:
        raise KeyboardInterrupt
    return result.draws[0, THIN - 1 :: THIN]


def vectorized_draws(sampler: str, model: pta.Model, key: Array) -> Float[np.ndarray, "draws quantities"]:
    """A few from each of several short chains, so that whatever they remember of their starts would show."""
    options = {"chain_method": "vectorized", "chains": BATCH, "warmup": WARMUP, "max_draws": SHORT}
    options |= {"keep": Partial(quantities_at, model), "progress": False}
    if sampler == "HMC":
        options |= {"transport": model.transport, "jump": model.jump, "fit_steps": FIT_STEPS}
        result = samplers.nuts(key, model.unconstrained_logdensity, **options)
    else:
        result = samplers.sweeps(key, blocks_for(sampler, model), **options)
    if result.interrupted:
        raise KeyboardInterrupt
    return np.concatenate(result.draws[:, THIN - 1 :: THIN])[:DRAWS]


def blocks_for(sampler: str, model: pta.Model) -> SimpleNamespace:
    blocks = SimpleNamespace(**vars(model.blocks))
    if sampler == "control":
        blocks.summarize = Partial(bent_summaries, blocks.summarize)
    return blocks


def control_of(model: pta.Model, reduction: pta.Reduction) -> Callable[[Position], Array]:
    if model.form == "collapsed":
        return Partial(without_map_jacobian, model)
    return Partial(without_log_det, model, np.array(reduction.roots, np.float32))


def draws_of(
    sampler: str, model: pta.Model, reduction: pta.Reduction, key: Array
) -> Float[np.ndarray, "draws quantities"]:
    """Nearly independent draws. SMC starts from the prior, and so goes through the tempered density."""
    options = {"keep": Partial(quantities_at, model), "min_ess_bulk": 0, "progress": False}
    if sampler == "SMC":
        options |= {"start": model.prior_position, "particles": THIN * DRAWS, "max_moves": 5}
        result = samplers.smc(key, model.unconstrained_logdensity, jump=model.jump, **options)
    else:
        options |= {"transport": model.transport, "fit_steps": FIT_STEPS, "chains": 1, "warmup": WARMUP}
        options |= {"min_draws": THIN * DRAWS, "max_draws": THIN * DRAWS}
        if sampler == "NUTS":
            result = samplers.nuts(key, model.unconstrained_logdensity, jump=model.jump, **options)
        else:  # a jump is made for the true density, and would hide a fault in the control's
            result = samplers.nuts(key, control_of(model, reduction), **options)
        if result.interrupted:
            raise KeyboardInterrupt
    return result.draws[0, THIN - 1 :: THIN]


def simulate(seed: int) -> tuple[Sequence[pta.Pulsar], dict[str, float]]:
    """Pulsars and their true parameters. Only the residuals depend on the seed."""
    template = pta.simulate(0, PROCESSES, pulsars=PULSARS, years=YEARS)
    array = pta.simulate(seed, PROCESSES, pulsars=template.pulsars)
    return array.pulsars, array.truth


def ranks_in_array(seed: int, cases: Sequence[str]) -> dict[str, list[int]]:
    """For each case and sampler, how many draws are below the truth in each quantity."""
    pulsars, truth = simulate(seed)
    reduction = pta.reduce(pulsars, PROCESSES)
    ranks = {}
    key = jax.random.key(seed)
    by_case = {"blocks": swept_draws, "vectorized": vectorized_draws}  # the other cases are forms
    for case in cases:
        model = pta.build_model(reduction, PROCESSES, form=None if case in by_case else case)
        true_quantities = np.asarray(quantities(model, model.from_named(truth)[0]))
        for sampler in CASES[case]:
            draws = by_case[case](sampler, model, key) if case in by_case else draws_of(sampler, model, reduction, key)
            ranks[f"{case}, {sampler}"] = np.sum(draws < true_quantities, axis=0).tolist()
    return ranks


def collect_ranks(arrays: int, path: Path, cases: Sequence[str] = tuple(CASES)) -> Ranks:
    """Go on from the arrays that `path` holds, and save it after each new one."""
    ranks: Ranks = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    for seed in range(1, arrays + 1):
        began = time.perf_counter()
        missing = [case for case in cases if len(ranks.get(f"{case}, control", ())) < seed]
        if not missing:
            continue
        for label, row in ranks_in_array(seed, missing).items():
            ranks.setdefault(label, []).append(row)
        unfinished = path.with_suffix(".tmp")
        unfinished.write_text(json.dumps(ranks), encoding="utf-8")
        unfinished.replace(path)
        print(f"array {seed} of {arrays}: {time.perf_counter() - began:.1f} s", file=sys.stderr)
    return {label: rows[:arrays] for label, rows in ranks.items()}


def smallest_p_value(ranks: Int[np.ndarray, "arrays quantities"]) -> float:
    """Of two tests on each column, times their number: Kolmogorov-Smirnov sees shifts, and chi-square sees widths."""
    uniform = (ranks + np.random.default_rng(0).uniform(size=ranks.shape)) / (DRAWS + 1)
    values = [stats.kstest(column, "uniform").pvalue for column in uniform.T]
    values += [stats.chisquare(np.histogram(column, BINS, (0, 1))[0]).pvalue for column in uniform.T]
    return min(1.0, float(min(values)) * len(values))


def plot(ranks: Ranks, path: Path) -> None:
    parameters = jax.tree.leaves(pta.build_model(simulate(1)[0], PROCESSES).names)
    names = [*map(str, np.concatenate(parameters, axis=None)), "ln L"]
    figure = new_figure(1.5 * len(names) + 1, 1.3 * len(ranks) + 0.5)
    grid = figure.subplots(len(ranks), len(names), sharex=True, sharey="row", squeeze=False)
    for row, (label, table) in zip(grid, ranks.items(), strict=True):
        row[0].set_ylabel(label.replace(", ", ",\n"), fontsize=8)
        for axes, column in zip(row, np.transpose(table), strict=True):
            axes.axhspan(*stats.binom.interval(0.99, len(column), 1 / BINS), color="0.85")
            axes.hist(column, BINS, range=(-0.5, DRAWS + 0.5), color=COLOUR, alpha=0.7)
    for axes, name in zip(grid[0], names, strict=True):
        axes.set_title(name.replace("_red_noise_", " "), fontsize=8)
    figure.supxlabel("rank of the truth among the draws (grey: 99% of a uniform histogram's bars)", fontsize=9)
    figure.savefig(path, dpi=80)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for ranks.json and calibration.png")
    parser.add_argument("--arrays", type=int, default=200, help="default 200; with far fewer the controls cannot fail")
    parser.add_argument("--resume", action="store_true", help="go on from DIR's arrays, or start if it has none")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=tuple(CASES), help="default: all")
    given = parser.parse_args(arguments)
    path = given.out / "ranks.json"
    if given.arrays < 1:
        parser.error("--arrays must be at least 1")
    if path.exists() and not given.resume:
        parser.error(f"{path} exists; add --resume to go on with it")
    given.out.mkdir(parents=True, exist_ok=True)

    ranks = collect_ranks(given.arrays, path, given.cases)
    p_values = {label: smallest_p_value(np.array(table)) for label, table in ranks.items()}
    passed = all((p < LEVEL) == label.endswith("control") for label, p in p_values.items())
    plot(ranks, given.out / "calibration.png")
    report(**p_values, passed=passed)
    return 0 if passed else 1


if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(main())
