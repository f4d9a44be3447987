"""Read pairs of par and tim files, each with the timing package that it was made for, and several at once."""

import importlib.util
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.files.read_options import ReadOptions
from ptadensity.inputs.files.timing import keys
from ptadensity.inputs.files.timing.checks import IDLE_JUMP
from ptadensity.inputs.files.timing.child import Solution
from ptadensity.inputs.files.timing.dispersion import dmx_in, for_wideband, model_dm_in
from ptadensity.inputs.files.timing.for_pint import solve_with_pint
from ptadensity.inputs.files.timing.for_tempo2 import CLOCK_ADVICE, INSTALL, find_tempo2, solve_with_tempo2
from ptadensity.inputs.files.timing.jumps import with_implied_jumps
from ptadensity.inputs.files.timing.lines import NeedsTempo2Error, NotForPintError
from ptadensity.inputs.files.timing.par import ParEntry, ParFile, read_par
from ptadensity.inputs.files.timing.sky import direction
from ptadensity.inputs.files.timing.tim import TimFile, read_tim
from ptadensity.inputs.files.timing.toa_lines import TOA, flags_of
from ptadensity.pulsars.fields import backends_of
from ptadensity.pulsars.limits import check_size
from ptadensity.pulsars.pulsar import NoiseLine, Pulsar
from ptadensity.pulsars.wideband import MEASURED

MAX_WORKERS = 8
CONNECTED = 0.05  # turns, rms. Residuals that fill the pulse period have 0.29.


class Context(NamedTuple):
    """What the readings of all pairs share."""

    options: ReadOptions
    stop: threading.Event  # set when one has failed, or the user has interrupted
    pint_apart: bool  # whether PINT runs in child processes


def name_in_par(par: Path) -> str:
    """The pulsar's name, without calling a timing package."""
    return read_par(par).name


def read_pairs(pairs: Sequence[tuple[Path, Path]], options: ReadOptions) -> list[Pulsar]:
    """The residuals and the design matrices at the par files' values, with no refit."""
    if not pairs:
        return []
    from tqdm import tqdm

    workers = min(len(pairs), _most_workers())
    # A program that has imported PINT may have given it sites or clocks, which a child would not have.
    context = Context(options, threading.Event(), pint_apart="pint" not in sys.modules)
    hidden = None if options.progress and len(pairs) > 1 else True  # None hides it unless there is a terminal
    bar = tqdm(desc="Reading par and tim files", total=len(pairs), unit="pulsar", leave=False, disable=hidden)
    results = []
    with closing(bar), ThreadPoolExecutor(workers) as pool:
        try:
            for result in (pool.map if workers > 1 else map)(partial(_read_pair, context=context), pairs):
                results.append(result)
                bar.update()
        finally:
            context.stop.set()
            pool.shutdown(cancel_futures=True)
    _warn([note for _, notes in results for note in notes])
    return [pulsar for pulsar, _ in results]


def _warn(notes: Sequence[str]) -> None:
    """What many pulsars of a release share, such as a clock that is lacking, is said once."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        is_common = note.endswith((CLOCK_ADVICE, IDLE_JUMP))
        alike.setdefault(note.rpartition(": ")[2] if is_common else note, []).append(note)
    for first, *others in alike.values():
        likewise = f" (likewise for {len(others)} more)" if others else ""
        warnings.warn(first + likewise, InputWarning, stacklevel=1)


def _most_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MAX_WORKERS)


def _read_pair(pair: tuple[Path, Path], context: Context) -> tuple[Pulsar, list[str]]:
    """The pulsar, and warnings about its files."""
    par_path, tim_path = pair
    par = read_par(par_path)
    tim = read_tim(tim_path)
    where = f"{tim_path}: pulsar {par.name}"
    direction(par)  # tempo2 would take a missing position for zero
    is_wideband = any(flag == MEASURED for toa in tim.toas for flag, _ in toa.flags)
    par = with_implied_jumps(for_wideband(par) if is_wideband else par, tim)
    check_size(len(tim.toas), sum("1" in entry.words[1:] for entry in par.entries), where)
    solution = _solve(par, tim, context) if par.units else _solve_in_either_units(par, tim, context)
    notes = [*par.notes, *tim.notes, *solution.notes]
    if tim.jumps and par.is_for_tempo2:
        notes.append(f"{tim.jumps[0].place}: TOAs between JUMP commands get a fitted offset; tempo2 gives them none")
    toas = [tim.toas[row] for row in solution.rows]
    flags = flags_of(toas)
    arrays: dict[str, Any] = solution.arrays
    pulsar = Pulsar(
        name=par.name,
        **arrays,
        backends=backends_of(flags.get, len(toas), where),
        sites=np.array([toa.site for toa in toas]),
        source=str(par_path),
        flags=flags,
        noise_lines=tuple(_noise_line(entry, toas) for entry in par.noise),
        model_dm=model_dm_in(par, arrays["site_toas"]) if is_wideband else None,
        timing_parameters={"dm": par.value("DM"), "dmx": dmx_in(par) or None},
    )
    return pulsar, notes


def _solve_in_either_units(par: ParFile, tim: TimFile, context: Context) -> Solution:
    """For a par file that does not state its units, of which tempo2 takes TCB and PINT takes TDB.

    The two differ by half a second a year, so in the wrong ones the pulses are miscounted.
    """
    first: Solution | InputError
    try:
        first = _solve(par.setting("UNITS", "TCB"), tim, context)
        if np.std(first.arrays["residuals"]) * par.spin_frequency < CONNECTED:
            return first
    except InputError as error:
        first = error
    with suppress(InputError):
        second = _solve(par.setting("UNITS", "TDB"), tim, context)
        if np.std(second.arrays["residuals"]) * par.spin_frequency < CONNECTED:
            second.notes.append(f"{par.path}: it has no UNITS line, and is read in TDB, in which it fits its TOAs")
            return second
    if isinstance(first, InputError):
        raise first
    first.notes.append(f"{par.path}: it has no UNITS line, and is read in TCB, as in tempo2; it fits its TOAs badly")
    return first


def _solve(par: ParFile, tim: TimFile, context: Context) -> Solution:
    options = context.options
    packages = _packages(par, options)
    with tempfile.TemporaryDirectory(prefix="ptadensity-") as folder:
        if packages[0] == "pint":
            try:
                return solve_with_pint(par, tim, options, Path(folder), context.stop, apart=context.pint_apart)
            except NotForPintError as error:
                if _ephemeris(par, options) == "BUILTIN" and isinstance(error, NeedsTempo2Error):
                    raise InputError(f"{error} (tempo2 also needs an --ephemeris other than builtin)") from None
                if "tempo2" not in packages:
                    raise
    with tempfile.TemporaryDirectory(prefix="ptadensity-") as folder:
        solution = solve_with_tempo2(par, tim, options, Path(folder), context.stop)
    if not (par.is_for_tempo2 or options.timing_package):
        solution.notes.append(
            f"{par.path}: tempo2 reads it, with its own defaults, because PINT cannot or is not installed; to say that "
            "this is meant, give --timing-package tempo2"
        )
    return solution


def _packages(par: ParFile, options: ReadOptions) -> list[str]:
    """Those that may read the par file, with the one that it was made for first."""
    has_pint = importlib.util.find_spec("pint") is not None
    if options.timing_package == "pint" and not has_pint:
        raise InputError(f"{par.path}: PINT is not installed; install ptadensity's extra 'pint'")
    if options.timing_package:
        return [options.timing_package]
    try:
        find_tempo2()
    except InputError as error:
        if has_pint:
            return ["pint"]
        reason = error if os.environ.get("TEMPO2") else f"for tempo2, {INSTALL}"
        raise InputError(
            f"{par.path}: par and tim files need PINT or tempo2. For PINT, install ptadensity's extra 'pint'; {reason}"
        ) from None
    if not has_pint:
        return ["tempo2"]
    ephemeris = _ephemeris(par, options)
    of_pint = [entry for entry in par.entries if keys.PINT.fullmatch(entry.key)]
    if ephemeris == "BUILTIN" or ephemeris.endswith(".BSP") or not all(entry.is_inert for entry in of_pint):
        return ["pint"]
    return ["tempo2"] if par.is_for_tempo2 and not of_pint else ["pint", "tempo2"]


def _ephemeris(par: ParFile, options: ReadOptions) -> str:
    return (options.ephemeris or par.word("EPHEM")).upper()


def _noise_line(entry: ParEntry, toas: Sequence[TOA]) -> NoiseLine:
    rows = None
    if len(entry.words) > 2 and entry.words[0].startswith("-") and entry.words[0][1:2].isalpha():
        flag = (entry.words[0][1:], entry.words[1])
        rows = np.array([flag in toa.flags for toa in toas])
    return NoiseLine(entry.line.place, (entry.key, *entry.words), rows)
