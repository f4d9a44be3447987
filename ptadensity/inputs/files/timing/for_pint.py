"""Give PINT a pulsar so that it reaches tempo2's result, or refuse the line that stands in the way."""

import re
import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.read_options import ReadOptions
from ptadensity.inputs.files.timing import keys, pint_worker
from ptadensity.inputs.files.timing.checks import WAY_OUT, check_columns, check_solution
from ptadensity.inputs.files.timing.child import Arrays, Solution, run_worker
from ptadensity.inputs.files.timing.jumps import exact_mjd, mark_jumps
from ptadensity.inputs.files.timing.lines import NeedsTempo2Error, NotForPintError
from ptadensity.inputs.files.timing.par import ParEntry, ParFile, left_out, pass_over
from ptadensity.inputs.files.timing.pint_dialect import in_pint_dialect
from ptadensity.inputs.files.timing.tim import TimFile
from ptadensity.inputs.files.timing.toa_lines import TOA

ONE_AT_A_TIME = threading.Lock()  # PINT's caches are not made for threads
CLOCK_WARNING = re.compile("clock|out of range", re.IGNORECASE)  # its other warnings do not concern the residuals


def solve_with_pint(
    par: ParFile, tim: TimFile, options: ReadOptions, folder: Path, stop: threading.Event, *, apart: bool
) -> Solution:
    """PINT runs in this process, unless it is to run `apart`, in the empty `folder`, or has files of the user's."""
    steps = [line for line, before, turns in tim.phase_steps if turns and 0 < before < len(tim.toas)]
    if steps:
        raise NeedsTempo2Error(steps[0], "the command PHASE", "remove the line if the residuals need no whole turn")
    rows = _between_start_and_finish(par, tim.toas)
    toas = [tim.toas[row] for row in rows]
    if par.is_for_tempo2 and par.word("EPHEM") != "BUILTIN" and par.value("DM"):
        for toa in toas:
            if toa.site.lower() in ("@", "bat") and toa.frequency:  # tempo2 takes it to be free of dispersion
                raise NeedsTempo2Error(toa.line, "a barycentric TOA with a frequency", "give it the frequency 0")
    is_tracked = _has_pulse_numbers(par, toas)
    # Without a TRACK line PINT heeds pulse numbers, and tempo2 does not. The worker tells if that matters.
    is_numbered = is_tracked or (not par.is_for_tempo2 and not par.get("TRACK") and all(t.numbers("pn") for t in toas))
    idle = [entry for entry in par.entries if par.is_for_tempo2 and keys.TEMPO2.fullmatch(entry.key) and entry.is_inert]
    notes = [left_out(entry, "PINT") for entry in idle]
    par = replace(par, entries=tuple(entry for entry in par.entries if entry not in idle))
    model, jump_flags = mark_jumps(in_pint_dialect(par.without("TRACK", "NOTRACK")), toas)
    kernel = Path(options.ephemeris).absolute() if options.ephemeris and Path(options.ephemeris).is_file() else None
    if options.ephemeris:
        model = model.setting("EPHEM", kernel.stem if kernel else options.ephemeris)
    spin = par.spin_frequency
    job = {
        "par": [_pint_spelling(entry.text) for entry in model.entries],
        "tim": [
            toa.as_line("toa", toa.mjd if "." in toa.mjd else f"{toa.mjd}.0", _flags(toa, spin, is_numbered) + marks)
            for toa, marks in zip(toas, jump_flags, strict=True)
        ],
        "is_tracked": is_tracked,
        "clock_dir": options.clock_dir and str(options.clock_dir.absolute()),
        "kernel": kernel and str(kernel),
    }
    if apart or options.clock_dir or kernel:
        arrays, failure, log = run_worker("pint_worker.py", job, folder, stop)
        if failure:
            raise InputError(f"{par.path}: pulsar {par.name}: PINT {failure}: {''.join(log.splitlines()[-1:])}")
    else:
        with ONE_AT_A_TIME:
            arrays = pint_worker.solve(job)
    if "imprecise" in arrays:
        raise NotForPintError(
            f"{par.path}: PINT needs an extended long double, and without one its residuals would be off by about "
            f"200 ns. This machine's NumPy has none. {WAY_OUT}"
        )
    warned = [text for text in dict.fromkeys(arrays.pop("warnings").tolist()) if CLOCK_WARNING.search(text)]
    notes += [f"{par.path}: pulsar {par.name}: PINT warns: {text}" for text in warned]
    if arrays.pop("miscounted", False):
        notes.append(
            f"{tim.path}: its flags -pn are not the nearest pulses; they count only with TRACK -2 in the par file"
        )
    notes += [_unknown(entry) for entry in _entries_named(arrays.pop("unknown", ()), model)]
    _check_success(arrays, model, tim)
    without_column = [entry for entry in _entries_named(arrays.pop("without_column"), model) if entry.asks_for_column]
    notes += check_columns(without_column, "PINT", "remove its fit flag, or use --timing-package tempo2")
    unused = _entries_named(arrays.pop("unused"), model)
    notes += [left_out(entry, "PINT's model") for entry in unused if entry.line.number and entry not in without_column]
    solution = Solution(np.array(rows), arrays, notes)
    notes += check_solution(solution, par, tim, "PINT")
    return solution


def _pint_spelling(text: str) -> str:
    return re.sub(r"^FDJUMP(\d+)", r"FD\1JUMP", text)


def _entries_named(names: Iterable[str], par: ParFile) -> list[ParEntry]:
    wanted = set(names)
    return [entry for entry in par.entries if _pint_spelling(entry.key) in wanted]


def _unknown(entry: ParEntry) -> str:
    """The warning about a line that PINT does not know. If it is one of tempo2's delays, it is refused."""
    if not any(known.fullmatch(entry.key) for known in (keys.SHARED, keys.TEMPO2, keys.SELECTING)):
        return pass_over(entry)
    if not entry.is_inert:
        raise NeedsTempo2Error(entry.line, entry.key)
    return left_out(entry, "PINT")


def _between_start_and_finish(par: ParFile, toas: Sequence[TOA]) -> list[int]:
    """The rows in use. START and FINISH choose TOAs only if they have a fit flag, and PINT never heeds them."""
    limits = [-np.inf, np.inf]
    for side, entry in enumerate([par.get("START"), par.get("FINISH")]):
        if entry and entry.words[1:2] == ("2",):
            raise NeedsTempo2Error(entry.line, f"{entry.key} in barycentric time", "give it the flag 1")
        if entry and entry.is_fitted:
            limits[side] = entry.value + (-1e-11, 1e-11)[side]  # tempo2's margin
    rows = [row for row, toa in enumerate(toas) if limits[0] <= float(exact_mjd(toa)) <= limits[1]]
    if not rows:
        raise InputError(f"{par.path}: no TOA lies between START and FINISH")
    return rows


def _has_pulse_numbers(par: ParFile, toas: Sequence[TOA]) -> bool:
    """Whether the flags -pn count the pulses. Otherwise each TOA belongs to the nearest pulse."""
    track = par.get("TRACK")
    if track is None or track.value == 0:
        return False
    if track.value != -2 or par.get("NOTRACK"):
        raise NeedsTempo2Error(track.line, track.text, "remove the line if no residual is above half a turn")
    lacking = [toa for toa in toas if not toa.numbers("pn")]
    if 0 < len(lacking) < len(toas):
        raise NeedsTempo2Error(lacking[0].line, "a TOA without -pn among others that have it", "remove TRACK -2")
    for toa in toas if not lacking else ():
        if toa.total("pnadd"):
            raise NeedsTempo2Error(toa.line, "the flag -pnadd", "add it to the later pulse numbers")
    return not lacking


def _flags(toa: TOA, spin_frequency: float, is_numbered: bool) -> list[tuple[str, str]]:
    """What PINT must know of a TOA's commands and flags."""
    for name, _ in toa.flags:
        if name in ("dm", "telx", "tely", "telz") or (name == "dmo" and toa.total(name)):
            raise NeedsTempo2Error(toa.line, f"the flag -{name}", "remove it")
    amounts = {"to": toa.shift, "padd": toa.total("padd") + toa.total("radd") * spin_frequency}
    flags = [(name, repr(amount)) for name, amount in amounts.items() if amount]
    return [*flags, ("pn", dict(toa.flags)["pn"])] if is_numbered else flags


def _check_success(arrays: Arrays, par: ParFile, tim: TimFile) -> None:
    """Turn PINT's failure into one line, which names a line of the files if PINT's words point to one."""
    if "failure" not in arrays:
        return
    stage, kind, message = arrays["failure"].tolist()
    words = set(re.findall(r"[\w@+-]+", message))
    if stage == "par":
        places = [entry.line.place for entry in par.entries if entry.line.number and words & {entry.key, *entry.words}]
    else:
        places = [toa.line.place for toa in tim.toas if toa.site.lower() in {word.lower() for word in words}]
    advice = "mend it, or try --timing-package tempo2"
    if re.search(r"(?i)url|download|ephemeris|clock|bipm file", f"{kind} {message}"):
        places = []
        advice = "if it cannot download, give --clock-dir and --ephemeris FILE.bsp, or use --timing-package tempo2"
    place = places[0] if places else par.path if stage == "par" else tim.path
    raise InputError(f"{place}: PINT cannot use it ({kind}: {message[:300]}); {advice}")
