"""Sample one model until it has converged, and save the run."""

import math
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import jax

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.devices import on_device
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.files.read import PathLike
from ptadensity.model.model import Model
from ptadensity.pulsars.findings import listed
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.run.naming import named_run, record_of
from ptadensity.workflows.run.results.reconstruction import Reconstruction, reconstruct
from ptadensity.workflows.run.results.run import Run, warn_of_problems
from ptadensity.workflows.run.results.signals import sources_of
from ptadensity.workflows.run.sampling.dispatch import computing_in, sample
from ptadensity.workflows.run.sampling.options import RunOptions, check_model, sampler_settings
from ptadensity.workflows.run.sampling.precision import audited
from ptadensity.workflows.run.sampling.resuming import checkpoint_for
from ptadensity.workflows.run.sampling.routes import route_in_words, with_route
from ptadensity.workflows.run.storage.claim import check_out, claim
from ptadensity.workflows.run.storage.figures import model_writers, reconstruction_writers
from ptadensity.workflows.run.storage.folder import CHECKPOINT, check_figures, write_folder
from ptadensity.workflows.shared.folders import is_first, output_folder
from ptadensity.workflows.shared.invocation import invocation_record
from ptadensity.workflows.shared.origin import origin_of_model
from samplers import Result
from samplers.runtime import announce, heartbeat

RECONSTRUCTION_STREAM = 2**30  # folded into the seed's key, apart from all that the samplers draw


def run(
    model: Model,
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
    reconstruct: Sequence[Pulsar] = (),
    truth: Mapping[str, float] | None = None,
    figures: Sequence[str] = (),
    progress: bool = True,
) -> Run:
    """Sample a model's posterior until it has converged, as `ptadensity run` does, and with the same draws.

    Chains go on until every parameter has R-hat < 1.01 and 400 effective samples, and a common spectrum's have 1,000.
    A run that stops short of that is still returned and saved, with a `ConvergenceWarning`. So is one that Ctrl-C ends.

    Args:
        model: From `build_model`. For a float64 model, JAX's x64 mode is on while the run lasts.
        out: A folder for the draws, the summary, the figures and the checkpoint. It must hold no other run.
            Without it nothing is written.
        seed: With the same options, versions and machine, it fixes the draws.
        sampler: "sweeps" or "nuts", which make chains; "smc", which also gives the evidence; or "vi", a variational
            approximation. By default it is the checkpoint's, or else the faster of the first two for the model.
        chains: For sweeps and NUTS, like the next three. By default one for each core, from 2 to 8. Vectorized
            chains are by default 256 on a GPU, and 32 on a CPU.
        chain_method: "parallel" gives each chain a thread. "vectorized" puts many chains, or SMC's particles, in one
            program; NUTS then becomes HMC with one trajectory length. By default it is the checkpoint's, or else
            vectorized on a GPU and parallel on a CPU.
        device: "cpu" or "gpu". By default it is a GPU if there is one, unless the model is swept and has sampled
            white noise, signals, or a large noise model.
        warmup: Tuning transitions in each chain. The manual's page on convergence gives the defaults.
        min_draws: The least in each chain. With `resume`, it extends a finished run.
        max_draws: The cap on each chain; by default 20,000.
        target_acceptance: For NUTS, which it makes the default. Higher values take smaller steps, and diverge less;
            by default 0.75.
        particles: For SMC, like the next; by default 2,000.
        start: Where the particles start: "fit" or "prior". By default the fit, or with signals the prior.
        resume: Whether to go on from the checkpoint in `out`, if it has one. Other data, another model, another seed
            and other sampler options are refused, but for the limits on the draws.
        checkpoint_every: Seconds between the chains' checkpoints.
        reconstruct: Pulsars whose processes to draw against time, in `out`.
        truth: True values by flat name, such as a `Simulation`'s, for the table and the figures.
        figures: Any of "pdf" and "svg", in which the figures are written beside their PNGs.
        progress: Whether to show progress on standard error.

    Returns:
        The draws by flat name, each (chains, draws), with their diagnostics.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> model = pta.build_model(array.pulsars, [background])
        >>> run = pta.analysis.run(model, chains=2, progress=False)
        >>> run.converged, round(run.summary("gw_log10_A")["median"])
        (True, -13)
    """
    began = time.perf_counter()
    options = RunOptions.from_arguments(locals())
    check_model(model)
    folder = output_folder(out, resume=resume, figures=options.figures)
    reconstructed = _checked_reconstructed(reconstruct, model, folder)
    known = _checked_truth({} if truth is None else truth, model)
    if folder:
        check_out(folder, resume=resume)
    finished, _ = sample_and_save(model, options, folder, None, began, truth=known, reconstructed=reconstructed)
    warn_of_problems(finished)
    return finished


def sample_and_save(
    model: Model,
    options: RunOptions,
    out: Path | None,
    origin: Mapping[str, Any] | None,
    began: float,
    *,
    truth: Mapping[str, float] | None = None,
    reconstructed: Sequence[Pulsar] = (),
) -> tuple[Run, Result]:
    """Sample a model and save the run, for the library and for every command. The caller tells of any problems.

    `origin` is what `shared.origin` records of the data and the model; with None, it is found from the model alone.
    `began` is on `time.perf_counter`'s clock.
    """
    with computing_in(model.dtype):
        if origin is None:
            origin = origin_of_model("run", model) if out else {"command": "run"}
        options = with_route(options, model, out / CHECKPOINT if out else None)
        settings = sampler_settings(model, options)
        if out and is_first(alone=options.alone):
            check_figures(out, options.figures)
        claimed = claim(out, resume=options.resume, alone=options.alone) if out else nullcontext()
        with on_device(options.device), claimed as folder, heartbeat(shown=options.shows_progress):
            checkpoint = checkpoint_for(folder / CHECKPOINT, model, options, origin) if folder else None
            resumed = folder is not None and (folder / CHECKPOINT).exists()
            if options.shows_progress:
                _announce(model, options, resumed)
            result, rounding = audited(model, sample(model, options, settings, checkpoint), options)
            record = record_of(model, result, options, {**origin, **settings}, began) | {"resumed": resumed}
            record["rounding_error"] = rounding if rounding is None or math.isfinite(rounding) else None
            record |= invocation_record(options.invocation)
            finished = named_run(model, result, record, truth or {})
            if folder and is_first(alone=options.alone):
                finished = _saved(finished, model, folder, reconstructed, options.figures)
    return finished, result


def _saved(finished: Run, model: Model, folder: Path, reconstructed: Sequence[Pulsar], formats: Sequence[str]) -> Run:
    @cache
    def drawn() -> Reconstruction:
        assert finished.positions is not None
        key = jax.random.fold_in(jax.random.key(finished.record["seed"]), RECONSTRUCTION_STREAM)
        return reconstruct(key, model, finished.positions)

    writers = model_writers(model) | reconstruction_writers(drawn, reconstructed)
    try:
        written = write_folder(finished, folder, writers, replace=finished.record["resumed"], formats=formats)
    except InputError as error:
        raise InputError(f"{error}; when that is mended, run again with --resume (resume=True)") from None
    return replace(finished, folder=written)


def _checked_reconstructed(pulsars: Sequence[Pulsar], model: Model, folder: Path | None) -> Sequence[Pulsar]:
    if not pulsars:
        return ()
    if not isinstance(pulsars, Sequence) or any(isinstance(pulsar, str) for pulsar in pulsars):
        raise InputError("reconstruct must be a list of the pulsars themselves, for their TOAs; see select_pulsars")
    if folder is None:
        raise InputError("reconstruct writes figures, so it needs out; or use ptadensity.reconstruct on run.positions")
    pulsars = checked_pulsars(pulsars)
    refuse_unknown([pulsar.name for pulsar in pulsars], model.pulsars, "pulsar to reconstruct,")
    return pulsars


def _checked_truth(truth: Mapping[str, float], model: Model) -> dict[str, float]:
    if not isinstance(truth, Mapping):
        raise InputError(f"truth must be a dictionary of values by flat name, not {type(truth).__name__}")
    unused = [str(name) for name in truth if name not in model.priors]
    if unused:
        warnings.warn(f"truth has values that the model does not sample: {listed(unused)}", InputWarning, stacklevel=3)
    return {name: finite_number(truth[name], f"the truth of {name}") for name in model.priors if name in truth}


def _announce(model: Model, options: RunOptions, resumed: bool) -> None:
    terms = [placement.name for placement in model.placements] + [source.signal.name for source in sources_of(model)]
    terms += ["sampled white noise"] * model.density.samples_white
    lines = [
        f"{len(model.pulsars)} pulsars, {' + '.join(terms)}, {len(model.priors)} parameters, {model.form} form",
        route_in_words(options) + (", from the checkpoint" if resumed else ""),
    ]
    if model.signals:
        for name, share in model.signals.prior.shares.items():
            lines.append(f"{name}: {1 - share:.1%} of the prior merges or leaves the band too soon, and is removed")
    print("\n".join(lines), file=sys.stderr)
    announce("searching for the signals' modes", shown=bool(model.signals) and options.sampler != "sweeps")
