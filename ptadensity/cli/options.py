"""The options that commands share, and the data and processes that they select."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path

from ptadensity.errors import InputError
from ptadensity.files.read import read
from ptadensity.fourier.from_toas import reduce
from ptadensity.fourier.reduction import Reduction
from ptadensity.model.build import FORMS
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.processes import COMMON_AMPLITUDE, Process, common_process, red_noise
from ptadensity.parts.spectra import GAMMA_PRIOR, power_law


def add_model_options(parser: ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a folder of pulsars, Fourier products or a reduction")
    group = parser.add_argument_group("model")
    group.add_argument("--orf", choices=PATTERNS, default="hd", help="the common process's correlations (default hd)")
    group.add_argument("--gamma", type=index, metavar="G", help="fix the common spectral index, such as 4.33 or 13/3")
    group.add_argument("--form", choices=FORMS, help="the density's form (default collapsed); same posterior")
    group.add_argument("--equad", choices=("t2", "tn"), help="read every EQUAD with this formula, whatever its key")


def add_sampling_options(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    group = parser.add_argument_group("sampling")
    group.add_argument("--seed", type=integer(0, 2**32 - 1), default=0, metavar="N", help="default 0")
    group.add_argument("--chains", type=integer(1, 1024), metavar="N", help="default: one per core, from 2 to 8")
    group.add_argument("--warmup", type=integer(0), default=300, metavar="N", help="tuning steps a chain (default 300)")
    group.add_argument(
        "--max-draws", type=integer(1), default=20_000, metavar="N", help="the cap on each chain (default 20000)"
    )
    group.add_argument(
        "--target-acceptance", type=fraction, default=0.75, metavar="P", help="higher diverges less (default 0.75)"
    )
    group.add_argument("--quiet", action="store_true", help="show no progress")


def processes_from(arguments: Namespace) -> list[Process]:
    gamma = GAMMA_PRIOR if arguments.gamma is None else arguments.gamma
    return [red_noise(), common_process(power_law(log10_A=COMMON_AMPLITUDE, gamma=gamma), orf=arguments.orf)]


def reduction_from(arguments: Namespace, processes: list[Process]) -> Reduction:
    data = read(arguments.data)
    if not isinstance(data, Reduction):
        return reduce(data, processes, equad=arguments.equad)
    if arguments.equad:
        raise InputError(f"{arguments.data}: its white noise is already fixed, so --equad cannot apply")
    return data


def number(text: str) -> float:
    numerator, slash, denominator = text.partition("/")
    try:
        value = float(numerator) / (float(denominator) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def index(text: str) -> float:
    if not -5 <= (value := number(text)) <= 12:
        raise ArgumentTypeError(f"{text!r} is not a spectral index from -5 to 12")
    return value


def fraction(text: str) -> float:
    if not 0 < (value := number(text)) < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1")
    return value


def integer(low: int, high: int = 10**9) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or not low <= int(text) <= high:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse
