"""The options that commands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from ptadensity.model.compatibility import FORMS
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.processes import MAX_FREQUENCIES


def add_model_options(parser: ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a folder of pulsars, Fourier products or a reduction")
    group = parser.add_argument_group("model")
    group.add_argument("--config", type=Path, metavar="MODEL.toml", help="a model file; the options below edit it")
    group.add_argument("--orf", choices=[*PATTERNS, "none"], help="the common process's correlations (default hd)")
    group.add_argument("--spectrum", choices=("powerlaw", "free"), help="its spectrum (default powerlaw)")
    group.add_argument(
        "--common-freqs", type=integer(1, MAX_FREQUENCIES), metavar="N", help="its frequencies (default 14)"
    )
    group.add_argument("--gamma", type=index, metavar="G", help="fix its spectral index, such as 4.33 or 13/3")
    group.add_argument("--cw", action="store_true", help="add an evolving binary with pulsar terms; needs the TOAs")
    group.add_argument("--pulsars", type=names, metavar="A,B,...", help="use these pulsars only")
    group.add_argument("--form", choices=FORMS, help="the density's form (default: the fastest); same posterior")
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


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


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
