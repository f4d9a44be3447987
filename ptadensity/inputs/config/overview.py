"""Each pulsar's part of a model, and what it will cost, without building that model."""

from collections.abc import Sequence

import numpy as np

from ptadensity._base.text_tables import aligned
from ptadensity.core.deterministic.placement import place
from ptadensity.core.reduction.process_bases import bases_in_pulsars, bases_in_reduction
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.core.white.resolve import resolve_white
from ptadensity.inputs.config.processes import Data, names_of
from ptadensity.parts.bases.basis import Basis, merge_bases
from ptadensity.parts.part_lists import ModelPart, check_processes, check_terms, white_parts
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.processes import Process
from ptadensity.pulsars.noise.white_noise import Equad

LEGEND = (
    "After a process stands its number of columns. Gflop is the arithmetic of one likelihood: columns^3 / 3, and with "
    "sampled white noise TOAs (columns + timing columns)^2 more. MB is the size of those matrices."
)


def model_lines(data: Data, parts: Sequence[ModelPart], equad: Equad) -> list[str]:
    """What `ptadensity inspect --config` adds."""
    names, (processes, signals) = names_of(data), check_terms(parts)
    if isinstance(data, Reduction):
        bases = {process: bases_in_reduction(process, data) for process in check_processes(parts)}
        others, samples_white, shapes = [], set(), {}
    else:
        bases = {process: bases_in_pulsars(process, data) for process in processes}
        white = resolve_white(white_parts(parts), data, equad).parameters if white_parts(parts) else ()
        others = [str(name) for p in (*white, *place(signals, data).parameters) for name in p.names.flat]
        samples_white = {names[i] for p in white if p.pulsars is not None for i in p.pulsars}
        shapes = {pulsar.name: pulsar.design_matrix.shape for pulsar in data}

    rows, totals = [], np.zeros(2)
    for name in names:
        own = {process: by_pulsar[name] for process, by_pulsar in bases.items() if name in by_pulsar}
        columns = sum(basis.width for basis in merge_bases(list(own.values())))
        cost = _cost(columns, *(shapes[name] if name in samples_white else (0, 0)))
        count = sum(_count(*each) for each in own.items()) + sum(other.startswith(f"{name}_") for other in others)
        words = [f"{process.label} {basis.width}" for process, basis in own.items()]
        words += [signal.name.removeprefix(f"{name}_") for signal in signals if name in (signal.pulsars or names)]
        words += ["sampled white noise"] * (name in samples_white)
        rows.append([name, str(count), str(columns), *_rounded(cost), ", ".join(words)])
        totals += cost
    labels = ("pulsar", "own parameters", "columns", "Gflop", "MB", "model")
    return [*aligned([labels, *rows, ["all", "", "", *_rounded(totals), ""]]), "", LEGEND]


def _count(process: Process, basis: Basis) -> int:
    """Of the parameters that a pulsar has for itself."""
    spectrum = process.spectrum
    by_frequency = basis.width if process.basis else basis.width // 2
    sampled = [key for key, setting in spectrum.parameters.items() if isinstance(setting, Prior) and not process.common]
    return sum(by_frequency if key in spectrum.per_frequency else 1 for key in sampled) + bool(process.index_prior)


def _cost(columns: int, toas: int, timing: int) -> np.ndarray:
    """Gflop, and MB in float64."""
    work, size = columns**3 / 3 + toas * (columns + timing) ** 2, columns**2 + toas * (columns + timing)
    return np.array([work / 1e9, 8 * size / 1e6])


def _rounded(cost: np.ndarray) -> list[str]:
    return [np.format_float_positional(x, precision=2, fractional=False, trim="-") for x in cost]
