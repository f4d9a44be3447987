"""The list of parts that makes a model: its checks, and its processes, signals and white noise apart."""

from collections.abc import Sequence

from ptadensity._base.errors import InputError
from ptadensity.parts.fourier_processes import common_process, red_noise
from ptadensity.parts.processes import Process
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.parts.white import WhiteNoise

ModelPart = Process | Signal | WhiteNoise  # what a model's list holds


def check_terms(terms: Sequence[ModelPart] | None) -> tuple[tuple[Process, ...], tuple[Signal, ...]]:
    """The processes and the signals in a model's list. None stands for the NANOGrav 15-year analysis."""
    if terms is None:
        return (red_noise(), common_process()), ()
    listed = isinstance(terms, Sequence) and all(isinstance(term, ModelPart) for term in terms)
    if not listed or not any(isinstance(term, Process) for term in terms):
        raise InputError("processes must be a list of one or more processes, such as [red_noise(), common_process()]")
    names = [term.name for term in terms]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two processes are named '{repeated[0]}'; give each its own name")
    return tuple(t for t in terms if isinstance(t, Process)), tuple(t for t in terms if isinstance(t, Signal))


def white_parts(terms: Sequence[ModelPart] | None) -> tuple[WhiteNoise, ...]:
    """Those in a list that has passed `check_terms`."""
    return tuple(term for term in terms or () if isinstance(term, WhiteNoise))


def check_processes(terms: Sequence[ModelPart] | None) -> tuple[Process, ...]:
    """Those of a list for a reduction, which can serve nothing else."""
    processes, signals = check_terms(terms)
    if signals:
        raise InputError(
            f"{signals[0].name} is a deterministic signal, which needs the TOAs; give build_model the pulsars"
        )
    if white_parts(terms):
        raise InputError(
            "a reduction holds no TOAs, so its white noise is fixed at the noise values; leave out white_noise() or "
            "[white], or analyse the pulsars themselves"
        )
    return processes
