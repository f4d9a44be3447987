"""Choose one pulsar's noise model: fit it, drop the optional parts that the data do not ask for, and fit it again."""

import shutil
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.inputs.config.describe import table_of
from ptadensity.parts.alone import parts_of_pulsar
from ptadensity.parts.part_lists import ModelPart
from ptadensity.parts.processes import Process
from ptadensity.parts.white import WhiteNoise
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.noise.folder import CANDIDATES, pulsar_folder
from ptadensity.workflows.noise.one_pulsar import NoiseJob, fit_pulsar
from ptadensity.workflows.noise.optional import Factor, amplitude_of, decide, label_of
from ptadensity.workflows.noise.result import PulsarFit
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.sampling.dispatch import computing_in


def check_optional(job: NoiseJob, names: Sequence[str]) -> None:
    """Before any pulsar is fitted."""
    if isinstance(job.optional, str):
        raise InputError(f"optional must be a list of names, such as ['{job.optional}']")
    if finite_number(job.least_bayes_factor, "the least Bayes factor") <= 0:
        raise InputError(f"the least Bayes factor must be positive, not {job.least_bayes_factor:g}; it is no logarithm")
    own = [(part, name) for name in names for part in parts_of_pulsar(job.parts, name)]
    labels = [label_of(part, name) for part, name in own if not isinstance(part, WhiteNoise)]
    refuse_unknown(job.optional, dict.fromkeys(labels), "optional part of the noise model,")
    for part, name in own:
        if label_of(part, name) in job.optional:
            amplitude_of(part, name)
        if job.optional and isinstance(part, Process) and part.distribution is not None:
            raise InputError(f"{part.name} is not Gaussian, so there is no marginal likelihood to choose a model by")


def choose_and_fit(job: NoiseJob, pulsar: Pulsar, chains: int) -> tuple[PulsarFit, Run]:
    """The fit of the chosen model. Every model that was tried keeps its own folder."""
    if not job.optional:
        return fit_pulsar(job, pulsar, chains)[:2]
    parts = {label_of(part, pulsar.name): part for part in parts_of_pulsar(job.parts, pulsar.name)}
    gone: dict[str, Factor] = {}
    problems = []
    while True:
        tried = "without_" + "+".join(sorted(gone)) if gone else "full"
        own = replace(job, parts=_kept(parts, gone), out=job.out and job.out / CANDIDATES / tried)
        fit, run, model = fit_pulsar(own, pulsar, chains)
        left = [label for label in job.optional if label in parts and label not in gone]
        with computing_in(job.dtype):
            amplitudes = {label: amplitude_of(parts[label], pulsar.name) for label in left}
            factors, dropped = decide(model, run, amplitudes, job.least_bayes_factor)
        # A fit needs a process. The last one stays in it, quiet as it is, and leaves only the chosen model.
        has_process = any(isinstance(part, Process) for part in _kept(parts, [*gone, *dropped]))
        gone |= {label: factors.pop(label) for label in dropped}
        if not dropped or not has_process:
            break
        if not fit.converged:
            problems.append(f"the fit that dropped {', '.join(dropped)} has not converged")

    if job.out and run.folder:
        run = replace(run, folder=shutil.copytree(run.folder, pulsar_folder(job.out, pulsar.name), dirs_exist_ok=True))
    outcomes = {label: {**each._asdict(), "kept": label in factors} for label, each in sorted((gone | factors).items())}
    stems = tuple(f"{pulsar.name}_{label}_{key}" for label in dropped for key in _keys(parts[label]))
    return fit._replace(
        converged=fit.converged and not problems,
        values={name: value for name, value in fit.values.items() if not name.startswith(stems)},
        problems=[*fit.problems, *problems],
        bayes_factors=outcomes,
        model=_without(table_of(model), [parts[label].name for label in dropped]),
    ), run


def _kept(parts: dict[str, ModelPart], gone: Collection[str]) -> list[ModelPart]:
    return [part for label, part in parts.items() if label not in gone]


def _keys(part: ModelPart) -> list[str]:
    return [*part.spectrum.parameters, "idx"] if isinstance(part, Process) else list(getattr(part, "parameters", ()))


def _without(tables: dict[str, Any] | None, names: Sequence[str]) -> dict[str, Any] | None:
    if tables is None:
        return None
    for kind in ("noise", "signal"):
        tables[kind] = {name: table for name, table in tables.get(kind, {}).items() if name not in names}
    return tables
