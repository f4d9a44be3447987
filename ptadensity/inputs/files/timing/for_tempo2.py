"""Find tempo2, give it a pulsar, and make sense of what it returns and prints."""

import os
import re
import shutil
import sys
import threading
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY
from ptadensity.inputs.files.read_options import ReadOptions
from ptadensity.inputs.files.timing import keys
from ptadensity.inputs.files.timing.checks import check_columns, check_solution
from ptadensity.inputs.files.timing.child import Solution, run_worker
from ptadensity.inputs.files.timing.par import ParEntry, ParFile, left_out, pass_over
from ptadensity.inputs.files.timing.sky import direction
from ptadensity.inputs.files.timing.tempo2_dialect import in_tempo2_dialect
from ptadensity.inputs.files.timing.tim import TimFile

INSTALL = "install it with 'micromamba create -p DIR -c conda-forge tempo2', and set TEMPO2=DIR/share/tempo2"
CLOCK_ADVICE = "if the release has clock files, give them with --clock-dir"
PATIENCE = 300.0  # s, and a tenth of a second for each TOA, of which it needs about a thousandth
EPHEMERIS_KEYS = ("EPHEM", "EPHEM_FILE", "EPH_FILE")
SITES_WITHOUT_CLOCK = ("UTC(coe)", "UTC(axi)", "UTC(AXIS)", "UTC(COE)")
# A constraint of these kinds is a prior, where the others hold a sum of parameters at zero.
PRIORS = ("PARAM", "NE_SW_IFUNC_SIN", "NE_SW_IFUNC_SIGMA", "IFUNC_COV", "AUTO")


class Installation(NamedTuple):
    """Where tempo2's files are."""

    runtime: Path  # of clocks, ephemerides and sites
    library: Path
    plugin: Path  # general2, which prints what tempo2 holds for each TOA


def find_tempo2() -> Installation:
    """By the variable TEMPO2 alone. The program need not be on the PATH."""
    if not os.environ.get("TEMPO2"):
        raise InputError(f"tempo2 is not found, because TEMPO2 is not set; {INSTALL}")
    runtime = Path(os.environ["TEMPO2"]).absolute()
    if not (runtime / "clock").is_dir():
        raise InputError(f"TEMPO2 is {runtime}, which lacks tempo2's folder 'clock'; {INSTALL}")
    prefixes = [runtime.parent.parent, runtime.resolve().parent.parent, runtime, runtime.parent]
    prefixes += [Path(program).resolve().parent.parent for program in [shutil.which("tempo2")] if program]
    prefixes += [Path(sys.prefix), Path("/usr/local")]
    names = [f"{folder}/libtempo2.{suffix}" for folder in ("lib", "lib64") for suffix in ("so", "dylib")]
    libraries = [prefix / name for prefix in prefixes for name in names if (prefix / name).is_file()]
    plugins = [path for base in (runtime, *(prefix / "share/tempo2" for prefix in prefixes)) for path in _plugins(base)]
    if not libraries or not plugins:
        missing = "plugin general2" if libraries else "shared library, libtempo2,"
        raise InputError(f"TEMPO2 is {runtime}, but tempo2's {missing} is not found near it; {INSTALL}")
    return Installation(runtime, libraries[0], plugins[0])


def solve_with_tempo2(
    par: ParFile, tim: TimFile, options: ReadOptions, folder: Path, stop: threading.Event
) -> Solution:
    """The files that tempo2 reads are written to the empty `folder`. It is ended early if `stop` is set."""
    tempo2 = find_tempo2()
    par, notes = _known_lines(par)
    (folder / "ephemeris").symlink_to(_ephemeris(par, options.ephemeris, tempo2.runtime))
    par = par.without(*EPHEMERIS_KEYS).setting("EPHEM_FILE", "ephemeris")
    model = par.get("WHITE_NOISE_MODEL")
    named_flags = {word[1:] for entry in par.entries if entry.key == "TOFFSET" for word in entry.words}
    if model:
        (folder / "white").symlink_to(_named_file(model))
        named_flags |= {word[1:] for word in (folder / "white").read_text(errors="replace").split()}
        par = par.setting("WHITE_NOISE_MODEL", "white")
    clock_dir = options.clock_dir or os.environ.get("TEMPO2_CLOCK_DIR")
    _link_runtime(tempo2.runtime, Path(clock_dir).absolute() if clock_dir else None, folder)
    files = in_tempo2_dialect(par, tim, named_flags)
    (folder / "pulsar.tim").write_text(files.tim_text)

    job = {
        "library": str(tempo2.library),
        "plugin": str(tempo2.plugin),
        "count": len(tim.toas),
        "par": files.par_lines,
        "fitted": [number for number, entry in enumerate(files.entries) if entry.asks_for_column],
        "has_clock_dir": bool(clock_dir),
    }
    arrays, failure, log = run_worker("tempo2_worker.py", job, folder, stop, PATIENCE + len(tim.toas) / 10)
    log = log.rpartition("The toy is done.")[2]  # the worker first fits a pulsar of its own
    where = f"{par.path}: pulsar {par.name}"
    if failure:
        raise InputError(f"{where}: tempo2 {failure}{_cause(log, tim)}")
    notes += [_unread(files.entries[number]) for number in arrays.pop("unread")]
    without_column = [files.entries[number] for number in arrays.pop("without_column")]
    notes += check_columns(without_column, "tempo2", "remove its fit flag, or use --timing-package pint")
    if not np.isfinite(arrays["residuals"]).all():
        raise InputError(
            f"{where}: tempo2 gives residuals that are NaN; look for a value out of range, such as SINI above 1, or "
            "for T2CMETHOD TEMPO without CORRECT_TROPOSPHERE N"
        )
    constraints = arrays.pop("constraints")
    if par.get("CONSTRAIN"):
        arrays["design_matrix"] = _constrained(arrays["design_matrix"], constraints)
    rows = arrays.pop("rows")
    arrays["design_matrix"] = np.column_stack([arrays["design_matrix"], files.own_columns[rows]])
    solution = Solution(rows, arrays, notes)
    notes += check_solution(solution, par, tim, "tempo2")
    arrays["position"] = direction(par)
    arrays["pos_t"] = direction(par, arrays["toas"] / DAY)
    notes += [f"{where}: {note}" for note in _clock_notes(log, arrays["site_toas"] / DAY)]
    return solution


def _unread(entry: ParEntry) -> str:
    """The warning about a line that tempo2 did not take in. If that changes a delay, the line is refused."""
    if entry.is_inert:
        return left_out(entry, "this version of tempo2")
    raise InputError(
        f"{entry.line.place}: this version of tempo2 does not know {entry.key}, or holds fewer of its kind; install a "
        "later one, number such lines from 1, or use --timing-package pint"
    )


def _plugins(runtime: Path) -> list[Path]:
    return sorted((runtime / "plugins").glob("general2_*_plug.t2"))


def _known_lines(par: ParFile) -> tuple[ParFile, list[str]]:
    """The lines that tempo2 knows, and warnings about the others."""
    entries = []
    notes = []
    for entry in par.without("DMX").entries:  # which is only the width that the DMX ranges were made with
        if keys.PINT.fullmatch(entry.key) and entry.is_inert:
            notes.append(left_out(entry, "tempo2"))
            continue
        if keys.PINT.fullmatch(entry.key):
            raise InputError(f"{entry.line.place}: tempo2 does not have {entry.key}; use --timing-package pint")
        is_loose = entry.key == "CONSTRAINT_EFACTOR" and entry.value < 1e10  # tempo2's own weight is 1e15
        if is_loose or (entry.key == "CONSTRAIN" and entry.words[0].upper() in PRIORS):
            raise InputError(
                f"{entry.line.place}: {entry.text} is a prior on the timing model, whose prior is always flat here; "
                "remove the line, or fix the parameter"
            )
        if entry.key == "ECL":
            if entry.words[0].upper() != "IERS2003":
                notes.append(f"{entry.line.place}: tempo2 has only the ecliptic IERS2003, so ECL is passed over")
        elif any(known.fullmatch(entry.key) for known in (keys.SHARED, keys.TEMPO2, keys.SELECTING)):
            entries.append(entry)
        else:
            notes.append(pass_over(entry))
    return replace(par, entries=tuple(entries)), notes


def _ephemeris(par: ParFile, chosen: str | None, runtime: Path) -> Path:
    stated = [entry for entry in par.entries if entry.key in EPHEMERIS_KEYS]
    if chosen is None and stated and stated[-1].key != "EPHEM":
        return _named_file(stated[-1])
    name = chosen or (stated[-1].words[0] if stated else "DE405")
    files = {file.name.partition(".")[0].upper(): file for file in sorted((runtime / "ephemeris").glob("[DI]*"))}
    if name.upper() in files:
        return files[name.upper()]
    if chosen and Path(chosen).is_file() and not chosen.endswith(".bsp"):
        return Path(chosen).absolute()
    place = stated[-1].line.place if stated and not chosen else par.path
    raise InputError(f"{place}: tempo2 has no ephemeris {name!r}; give --ephemeris with one of {', '.join(files)}")


def _named_file(entry: ParEntry) -> Path:
    """Beside the par file, or else in the working folder."""
    for path in (entry.line.file.parent / entry.words[0], Path(entry.words[0])):
        if path.is_file():
            return path.absolute()
    raise InputError(f"{entry.line.place}: {entry.key} names {entry.words[0]}, but there is no such file")


def _link_runtime(runtime: Path, clock_dir: Path | None, folder: Path) -> None:
    """Make a runtime folder of links, in which the user's clock files take the place of those of the same names."""
    (folder / "runtime/clock").mkdir(parents=True)
    clocks = {file.name: file for file in (runtime / "clock").iterdir()}
    if clock_dir is not None:
        own = {file.name: file for file in clock_dir.glob("*.clk")}
        if not own:
            raise InputError(f"{clock_dir}: it holds no clock file that tempo2 reads (*.clk)")
        clocks |= own
        (folder / "clock").symlink_to(clock_dir)  # searched first, for files with names of their own
    for name, file in clocks.items():
        (folder / "runtime/clock" / name).symlink_to(file)
    for part in runtime.iterdir():
        if part.name != "clock":
            (folder / "runtime" / part.name).symlink_to(part)


def _constrained(design: np.ndarray, constraints: np.ndarray) -> np.ndarray:
    """A design matrix that moves the parameters only in ways that keep `constraints @ parameters` at zero."""
    from scipy.linalg import null_space

    bound = constraints.any(axis=0)
    if not bound.any():
        return design
    rows = constraints[constraints.any(axis=1)][:, bound]
    free = null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return np.column_stack([design[:, ~bound], design[:, bound] @ free])


def _cause(log: str, tim: TimFile) -> str:
    """The last complaint in what tempo2 printed."""
    lines = [" ".join(line.split()) for line in re.sub(r"\x1b\[[\d;]*m|\*{3,}|!{3,}", "", log).splitlines()]
    site = re.search(r"Observatory code '([^']+)' not found", log)
    if site:
        for toa in tim.toas:
            if toa.site == site[1]:
                return f": it does not know the site {site[1]!r} of {toa.line.place}; add it to $TEMPO2/observatory"
    lines = [line for line in lines if line not in ("", "ERROR") and not re.search(r"\] \* |t2fit.C", line)]
    errors = [line for line in lines if re.search(r"(?i)error|unable|cannot|too many", line)]
    return "".join(f": {line[:300]}" for line in (errors or lines)[-1:])


def _clock_notes(log: str, mjds: np.ndarray) -> list[str]:
    """tempo2 goes on without a clock correction that it lacks, which can move a TOA by microseconds."""
    gaps: dict[str, list[float]] = {}
    for clock, mjd in re.findall(r"no clock corrections available (?:for clock|from) (\S+) .*?MJD ([\d.]+)", log):
        if clock not in SITES_WITHOUT_CLOCK:
            gaps.setdefault(clock, []).append(float(mjd))
    notes = []
    for clock, days in gaps.items():
        is_whole = min(days) < mjds.min() + 0.1 and max(days) > mjds.max() - 0.1
        when = "" if is_whole else f" at TOAs from MJD {min(days):.0f} to {max(days):.0f}"
        notes.append(f"tempo2 has no correction for the clock {clock}{when}; {CLOCK_ADVICE}")
    return notes
