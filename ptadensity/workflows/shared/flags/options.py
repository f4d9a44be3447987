"""The options that commands share."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ptadensity._base.checks import SEEDS
from ptadensity.core.assembly.checks import FORMS
from ptadensity.inputs.files.read_options import TIMING_PACKAGES
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.frequencies import MAX_FREQUENCIES

ORFS = (*PATTERNS, "none")


def add_data_options(parser: ArgumentParser, without: Sequence[str] = ()) -> None:
    add = _adder(parser, "data", without)
    add("data", type=Path, metavar="DATA", help="a folder of pulsars, one pulsar, Fourier products or a reduction")
    add("--tim", type=Path, metavar="FILE", help="the tim file of DATA, if that is a par file of another name")
    add("--noise", type=Path, metavar="FILE", help="white-noise values: a JSON dictionary, PAL2 text, or a folder")
    add(
        "--equad",
        type=formulas,
        metavar="t2|tn",
        help="read every EQUAD with this formula, whatever its key; or only some pulsars', as in A=tn,B=tn",
    )
    add("--lone-ecorr", action="store_true", default=None, help="give ECORR to lone TOAs, as discovery and tempo2 do")
    add("--pulsars", type=names, metavar="A,B,...", help="use these pulsars only")
    add(
        "--ignore-noise-keys",
        action="append",
        metavar="PATTERN",
        help="leave out the noise keys that match, such as '*basis_ecorr*'; may be repeated",
    )
    add("--from-mjd", type=number, metavar="MJD", help="leave out the TOAs before this date")
    add("--until-mjd", type=number, metavar="MJD", help="leave out the TOAs from this date on")
    add("--least-years", type=number, metavar="Y", help="drop a pulsar that those leave shorter (default 3)")
    add("--allow-suspect", action="store_true", help="go on with unexplained residuals, or a pulsar under two names")
    add("--backend-flag", metavar="FLAG", help="the TOA flag that names the backends, without its dash")
    add("--timing-package", choices=TIMING_PACKAGES, help="what reads par and tim files (default: by each par file)")
    add("--ephemeris", metavar="NAME", help="a solar-system ephemeris such as DE440, in place of the par files' own")
    add("--clock-dir", type=Path, metavar="DIR", help="clock files to use in place of the timing package's")


def add_model_options(parser: ArgumentParser, without: Sequence[str] = ()) -> None:
    add_data_options(parser, without)
    add = _adder(parser, "model", without)
    add("--config", type=Path, metavar="MODEL.toml", help="a model file; the options below edit it")
    add("--orf", choices=ORFS, help="the common process's correlations (default hd)")
    add("--spectrum", choices=("powerlaw", "free"), help="its spectrum (default powerlaw)")
    add("--common-freqs", type=integer(1, MAX_FREQUENCIES), metavar="N", help="its frequencies (default 14)")
    add("--gamma", type=index, metavar="G", help="fix its spectral index, such as 4.33 or 13/3")
    add("--cw", action="store_true", help="add an evolving binary with pulsar terms; needs the TOAs")
    add("--white-noise", choices=("sample", "fixed"), help="sample it, which needs the TOAs, or use the noise values")
    add_ephemeris_tables(add)
    add("--form", choices=FORMS, help="the density's form (default: the fastest); same posterior")


def add_ephemeris_tables(add: Callable[..., object]) -> None:
    add("--ephemeris-tables", type=Path, metavar="DIR", help="BayesEphem's (default: an installed enterprise's)")


def _adder(parser: ArgumentParser, title: str, without: Sequence[str]) -> Callable[..., None]:
    group = parser.add_argument_group(title)

    def add(flag: str, **options: Any) -> None:
        if flag not in without:
            group.add_argument(flag, **options)

    return add


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=integer(*SEEDS), default=0, metavar="N", help="default 0")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def formulas(text: str) -> str | dict[str, str]:
    pairs = [word.rpartition("=") for word in names(text)]
    if text not in ("t2", "tn") and not all(name and formula in ("t2", "tn") for name, _, formula in pairs):
        raise ArgumentTypeError(f"{text!r} is not t2, tn, or a list such as J0030+0451=tn,B1855+09=t2")
    return {name: formula for name, _, formula in pairs} if "=" in text else text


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
    value = number(text)
    if not -5 <= value <= 12:
        raise ArgumentTypeError(f"{text!r} is not a spectral index from -5 to 12")
    return value


def fraction(text: str) -> float:
    value = number(text)
    if not 0 < value < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1")
    return value


def integer(low: int, high: int = 10**9) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or not low <= int(text) <= high:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse
