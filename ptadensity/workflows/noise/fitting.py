"""Fit the noise of every pulsar alone, on all the cores and hosts."""

import json
import os
import time
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import as_completed
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.core.parameters.naming import check_dtype
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.core.white.resolve import refuse_idle_selections, resolve_white
from ptadensity.inputs.files.one_by_one import read_what_can_be
from ptadensity.inputs.files.read import PathLike, read
from ptadensity.parts.alone import is_array_wide, parts_of_pulsar, white_of_pulsar
from ptadensity.parts.fourier_processes import red_noise
from ptadensity.parts.part_lists import ModelPart, check_terms, white_parts
from ptadensity.parts.white import WhiteNoise
from ptadensity.pulsars.findings import listed, report
from ptadensity.pulsars.noise.noise_dictionary import absent_from, white_value_keys
from ptadensity.pulsars.noise.white_noise import Equad, check_equad
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.noise.choosing import check_optional, choose_and_fit
from ptadensity.workflows.noise.folder import StoredFit, check_noise_folder, record_job, stored_fits, write_noise_folder
from ptadensity.workflows.noise.one_pulsar import LEAST_BAYES_FACTOR, POINTS, NoiseJob, reads_dictionary
from ptadensity.workflows.noise.result import NoiseFit, PulsarFit
from ptadensity.workflows.noise.resuming import check_resumed, shared_settings
from ptadensity.workflows.run.results.run import ConvergenceWarning, Run
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.options import RunOptions
from ptadensity.workflows.run.storage.claim import check_out
from ptadensity.workflows.shared.folders import is_first, output_folder
from ptadensity.workflows.shared.invocation import invocation_record
from samplers.chains import MAX_DEFAULT_CHAINS
from samplers.runtime import Hosts, Progress, core_count, side_by_side

LEAST_CHAINS = 2


def fit_noise(
    data: PathLike | Sequence[Pulsar],
    processes: Sequence[ModelPart] | None = None,
    out: PathLike | None = None,
    seed: int = 0,
    *,
    point: str = "maximum",
    optional: Sequence[str] = (),
    least_bayes_factor: float = LEAST_BAYES_FACTOR,
    equad: Equad = None,
    dtype: DTypeLike = np.float32,
    allow_suspect: bool = False,
    sampler: str | None = None,
    chains: int | None = None,
    chain_method: str | None = None,
    device: str | None = None,
    warmup: int | None = None,
    min_draws: int | None = None,
    max_draws: int | None = None,
    resume: bool = False,
    checkpoint_every: float = 10,
    figures: Sequence[str] = (),
    progress: bool = True,
) -> NoiseFit:
    """Fit every pulsar's noise alone, as `ptadensity noise` does. It needs no noise values.

    A pulsar that fails or does not converge is named in a `ConvergenceWarning`, and stops no other.

    Args:
        data: Pulsars, or a folder or a file to `read`.
        processes: The model; by default 30 frequencies of red noise. Without a `white_noise` it gets the default one.
            Each pulsar takes what it has for itself, on its own span. Common processes are left out, with a warning.
        out: A folder for noise.json, summary.json and table.txt, and for a run's folder for each pulsar. Several
            processes must all see it. With `resume`, the pulsars are added to those that it holds.
        seed: As for `run`, like the arguments from `sampler` on.
        point: The values for the dictionary: the "maximum" of the marginal posterior, or each parameter's "median".
            A parameter that the maximum puts outside its central 90% is held at its median.
        optional: The names of the processes and events that a pulsar keeps only if its data ask for them. Each gets a
            Bayes factor, and `out` gets the chosen models as model.toml.
        least_bayes_factor: For an optional part to be kept.
        equad: As for `build_model`, like the next two.

    Returns:
        For these pulsars: the noise dictionary as `values`, each pulsar's `Run`, and what needs a look.

    Example:
        >>> import ptadensity as pta
        >>> model = [pta.white_noise(equad="off"), pta.red_noise(pta.power_law(log10_A=-14, gamma=3), frequencies=2)]
        >>> pulsars = pta.simulate(0, model, values={"white_efac": 2.0}, pulsars=1).pulsars
        >>> fit = pta.analysis.fit_noise(pulsars, model, progress=False)
        >>> fit.converged, round(fit.values["SIM0000_sim_efac"])
        (True, 2)
    """
    began = time.perf_counter()
    options = RunOptions.from_arguments(locals())
    is_path = isinstance(data, str | os.PathLike)
    with computing_in(dtype):
        job = NoiseJob(
            parts=[red_noise()] if processes is None else processes,
            options=options,
            out=output_folder(out, resume=resume, figures=options.figures),
            point=point,
            equad=equad,
            form=None,
            dtype=check_dtype(dtype),
            allow_suspect=allow_suspect,
            source={"data": str(data) if is_path else None, "noise": None},
            read_options={},
            shared_model=None,
            optional=optional,
            least_bayes_factor=least_bayes_factor,
        )
        fit = fit_and_save(job, *_pulsars_of(data), began)
    for problem in fit.problems:
        warnings.warn(problem, ConvergenceWarning, stacklevel=2)
    return fit


def fit_and_save(job: NoiseJob, pulsars: Sequence[Pulsar], failures: Mapping[str, str], began: float) -> NoiseFit:
    """The work of `fit_noise` and of the command, within `computing_in`. The caller tells the user of any problems.

    `failures` are of the pulsars that could not be read.
    """
    _check(job, pulsars)
    hosts = Hosts.of(distributed=True)
    # The largest come first, so that no core is left with one of them at the end.
    mine = sorted(pulsars, key=lambda pulsar: (-len(pulsar.toas), pulsar.name))[hosts.rank :: hosts.size]
    earlier = {}
    if job.out:
        check_noise_folder(job.out, resume=job.options.resume)
        for pulsar in mine:
            check_out(job.out / pulsar.name, resume=job.options.resume, alone=True)
        earlier = stored_fits(job.out)
        check_resumed(job, pulsars, earlier)
    _check_selections(job.parts, pulsars)
    _warn_of_unused(job.parts, pulsars, job.equad)

    fits, runs = _fit_all(job, mine, earlier)
    for shared in hosts.exchange({"fits": np.array(json.dumps(fits))}):
        fits |= {name: PulsarFit(*fields) for name, fields in json.loads(str(shared["fits"])).items()}
    fits |= {name: PulsarFit(failure=failure) for name, failure in failures.items()}
    fit = NoiseFit(pulsars=dict(sorted(fits.items())), runs=dict(sorted(runs.items())), folder=job.out)
    if job.out and is_first():
        record = {
            "point": job.point,
            "seed": job.options.seed,
            **job.source,
            "seconds": {"fitting": time.perf_counter() - began},
            **invocation_record(job.options.invocation),
        }
        write_noise_folder(job.out, fit, record, {**job.read_options, "equad": job.equad} if job.optional else None)
    return fit


def _fit_and_record(job: NoiseJob, pulsar: Pulsar, chains: int, earlier: StoredFit | None) -> tuple[PulsarFit, Run]:
    fit, run = choose_and_fit(job, pulsar, chains)
    if job.out and run.folder:
        made_by = {"settings": shared_settings(job), "chains": run.record["chains"]}
        record_job(run.folder, StoredFit(fit, made_by | invocation_record(job.options.invocation)), earlier)
    return fit, run


def _fit_all(
    job: NoiseJob, pulsars: Sequence[Pulsar], earlier: Mapping[str, StoredFit]
) -> tuple[dict[str, PulsarFit], dict[str, Run]]:
    """A pulsar's chains keep two cores busy, but for the work before and after them. So there is one more at a time."""
    chains = int(np.clip(core_count() // max(len(pulsars), 1), LEAST_CHAINS, MAX_DEFAULT_CHAINS))
    quiet = replace(job, options=replace(job.options, progress=False, alone=True))
    fits, runs = {}, {}
    workers = core_count() // (job.options.chains or chains) + 1
    with (
        Progress("fitting pulsars", len(pulsars), shown=job.options.shows_progress) as bar,
        side_by_side(workers) as pool,
    ):
        started = {
            pool.submit(_fit_and_record, quiet, pulsar, chains, earlier.get(pulsar.name)): pulsar for pulsar in pulsars
        }
        for future in as_completed(started):
            pulsar = started[future]
            try:
                fits[pulsar.name], runs[pulsar.name] = future.result()
            except Exception as error:  # whatever it is, the other pulsars' work must not be lost
                cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                fits[pulsar.name] = PulsarFit(toas=len(pulsar.toas), failure=cause)
            failed = [name for name, fit in fits.items() if fit.failure]
            bar.revise(len(pulsars), f"failed: {listed(failed)}" if failed else "")
            bar.advance(1)
    return fits, runs


def _pulsars_of(data: PathLike | Sequence[Pulsar]) -> tuple[list[Pulsar], dict[str, str]]:
    """Those that pass their checks, and why each of the others does not."""
    if isinstance(data, str | os.PathLike):
        return read_what_can_be(Path(data), None, lambda path, names: read(path, pulsars=names))
    if isinstance(data, Reduction):
        raise InputError("Fourier products and saved reductions hold no TOAs, so their noise cannot be fitted")
    given: list[Any] = list(data) if isinstance(data, Sequence) else []
    if not given or not all(hasattr(each, "name") for each in given):
        return list(checked_pulsars(data)), {}
    pulsars: list[Pulsar] = []
    failures = {}
    for each in given:
        try:
            pulsars += checked_pulsars([each])
        except InputError as error:
            failures[str(each.name)] = str(error)
    return pulsars, failures


def _check(job: NoiseJob, pulsars: Sequence[Pulsar]) -> None:
    refuse_unknown([job.point], POINTS, "point")
    refuse_unknown([job.options.sampler or "sweeps"], ("sweeps", "nuts"), "sampler of a noise fit,")
    check_equad(job.equad)
    check_terms(job.parts)
    check_optional(job, [pulsar.name for pulsar in pulsars])
    for name, count in Counter(pulsar.name for pulsar in pulsars).items():
        if count > 1:
            raise InputError(f"pulsar {name} is present {count} times")


def _check_selections(parts: Sequence[ModelPart], pulsars: Sequence[Pulsar]) -> None:
    """Those that serve all pulsars must match in one. A pulsar that lacks a column fails alone, later."""
    for part in [part for part in white_parts(parts) if part.pulsars is None and not part.allow_empty]:
        members = [
            pulsar for pulsar in pulsars if white_of_pulsar(white_parts(parts), pulsar.name)[0].name == part.name
        ]
        refuse_idle_selections([part], [pulsar for pulsar in members if _can_select(part, pulsar)])


def _can_select(part: WhiteNoise, pulsar: Pulsar) -> bool:
    try:
        resolve_white([replace(part, allow_empty=True)], [pulsar], None)
    except InputError:
        return False
    return True


def _warn_of_unused(parts: Sequence[ModelPart], pulsars: Sequence[Pulsar], equad: Equad) -> None:
    report(absent_from(pulsars, equad))
    messages = []
    if left_out := [part.name for part in parts if is_array_wide(part)]:
        messages.append(f"each pulsar is fitted alone, so the model's {listed(left_out)} is left out")
    anew = [pulsar for pulsar in pulsars if not reads_dictionary(parts_of_pulsar(parts, pulsar.name))]
    if with_values := [pulsar.name for pulsar in anew if white_value_keys(pulsar)]:
        messages.append(f"the white noise is fitted anew, so the noise values of {listed(with_values)} are not used")
    names = {pulsar.name for pulsar in pulsars}
    named = {name for part in parts for name in _pulsars_named_by(part)}
    if absent := sorted(named - names):
        messages.append(f"the model names pulsars that are not among the data: {listed(absent)}")
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=1)


def _pulsars_named_by(part: ModelPart) -> list[str]:
    tables = [getattr(part, name, None) for name in ("frequencies", "span")]
    return [*(part.pulsars or ()), *(name for table in tables if isinstance(table, Mapping) for name in table)]
