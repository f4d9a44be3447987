"""Sample two models of the same data, and find the Bayes factor of one over the other."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax

from ptadensity._base.devices import on_device
from ptadensity.inputs.files.read import PathLike
from ptadensity.model.model import Model
from ptadensity.workflows.compare.bridges import Estimate, estimate
from ptadensity.workflows.compare.folder import FOLDERS, check_comparison_folder, write_comparison
from ptadensity.workflows.compare.planning import ComparisonPlan, plan_comparison
from ptadensity.workflows.compare.result import BayesFactor
from ptadensity.workflows.run.results.run import Run, warn_of_all
from ptadensity.workflows.run.running import sample_and_save
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.options import RunOptions
from ptadensity.workflows.shared.folders import is_first, output_folder

LARGE_ERROR = 0.5  # of the logarithm; beyond it, the stated error cannot be trusted either
BRIDGE_STREAM = 2**29  # folded into the seed's key, apart from all that the samplers draw


def compare(
    first: Model,
    second: Model,
    out: PathLike | None = None,
    seed: int = 0,
    *,
    sampler: str | None = None,
    chains: int | None = None,
    chain_method: str | None = None,
    device: str | None = None,
    warmup: int | None = None,
    min_draws: int | None = None,
    max_draws: int | None = None,
    target_acceptance: float | None = None,
    particles: int | None = None,
    start: str | None = None,
    resume: bool = False,
    checkpoint_every: float = 10,
    figures: Sequence[str] = (),
    progress: bool = True,
) -> BayesFactor:
    """The Bayes factor B = Z(first) / Z(second) with its error, as `ptadensity compare` finds it.

    Z is a model's evidence: the integral of its likelihood over its prior. Both models are sampled as by `run`, and
    bridge sampling on their draws gives the ratio. With SMC, it is the ratio of the two runs' own evidences. A factor
    that is not to be trusted comes with a `ConvergenceWarning`.

    Args:
        first: The model that B above 1 favours.
        second: A different model of the same pulsars, residuals and white noise. Other data are refused, in each pulsar
            where the models share a Fourier frequency. If either has a `white_noise`, their white noise may differ.
        out: A folder for summary.json, and for the two runs in `model` and `against`. Without it nothing is written.
        seed: As for `run`, like all the arguments but the next.
        sampler: "sweeps", "nuts" or "smc". By default it is as for `run`, or SMC if a process is not Gaussian.

    Returns:
        B and ln B with their errors, the method, and both runs.

    Example:
        >>> import ptadensity as pta
        >>> def background(low):
        ...     spectrum = pta.power_law(log10_A=pta.uniform(low, -12), gamma=4)
        ...     return [pta.common_process(spectrum, frequencies=2)]
        >>> pulsars = pta.simulate(0, background(-14), values={"gw_log10_A": -13.0}, pulsars=3).pulsars
        >>> narrow, wide = (pta.build_model(pulsars, background(low)) for low in (-14, -16))
        >>> factor = pta.analysis.compare(narrow, wide, chains=2, progress=False)
        >>> round(factor.value)  # the wide prior spends half of its mass where the data rule it out
        2
    """
    began = time.perf_counter()
    options = RunOptions.from_arguments(locals())
    folder = output_folder(out, resume=resume, figures=options.figures)
    factor = compare_and_save(plan_comparison([first, second], options, folder), began)
    warn_of_all(factor.problems, converged=factor.converged)
    return factor


def compare_and_save(
    plan: ComparisonPlan, began: float, after_each_run: Callable[[Run, float], None] | None = None
) -> BayesFactor:
    """Sample both models and find their Bayes factor, for the library and the command. The caller tells of problems.

    `after_each_run` is given a run and the time at which it began. Ctrl-C is raised again once the run is saved.
    """
    models, gap, options, out, origins = plan
    resumed = out is not None and check_comparison_folder(out, resume=options.resume)
    runs = []
    sampled = []
    with computing_in(*(model.dtype for model in models)):
        for name, model, origin in zip(FOLDERS, models, origins, strict=True):
            run_began = time.perf_counter()
            run, result = sample_and_save(model, options, out / name if out else None, origin, run_began)
            if after_each_run:
                after_each_run(run, run_began)
            if run.interrupted:
                raise KeyboardInterrupt
            runs.append(run)
            sampled.append((model, result))

        bridging_began = time.perf_counter()
        key = jax.random.fold_in(jax.random.key(options.seed), BRIDGE_STREAM)
        with on_device(options.device):
            found = estimate(key, sampled, options.shows_progress)
    factor = _judged(found._replace(log_ratio=found.log_ratio + gap), runs)
    if out is None or not is_first():
        return factor
    seconds = {"runs": bridging_began - began, "bridging": time.perf_counter() - bridging_began}
    write_comparison(factor, out, seconds, origins, replace=resumed, invocation=options.invocation)
    return replace(factor, folder=out)


def _judged(found: Estimate, runs: Sequence[Run]) -> BayesFactor:
    by_folder = dict(zip(FOLDERS, runs, strict=True))
    failures = [f"the run in '{name}' had not converged." for name, run in by_folder.items() if not run.converged]
    if found.failure:
        failures.append(found.failure)
    elif not found.error <= LARGE_ERROR:
        advice = "more --particles" if found.method == "smc" else "--sampler smc"
        failures.append(f"the error of ln B is {found.error:.2g}, too large to trust; try {advice}.")
    of_runs = [f"{name}: {problem}" for name, run in by_folder.items() for problem in run.problems]
    return BayesFactor(
        log_value=found.log_ratio,
        log_error=found.error,
        method=found.method,
        failures=tuple(failures),
        problems=(*failures, *of_runs),
        runs=(runs[0], runs[1]),
    )
