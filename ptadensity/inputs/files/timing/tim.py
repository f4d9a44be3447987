"""Read a tim file, and carry out its commands with the meanings that tempo2 gives them."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing.lines import Line, is_number, read_lines, to_number
from ptadensity.inputs.files.timing.toa_lines import TOA, fixed_format_toa, free_format_toa, looks_like_toa
from ptadensity.pulsars.limits import check_size

MAX_FILES = 10_000  # that one tim file includes
NO_EFFECT = ("FORMAT", "MODE", "PROFILE_DIR", "NOSKIP", "C", "CC")
# The commands that hold a number until the end of their own file. A file that it includes starts afresh.
DEFAULTS = {"EFAC": 1.0, "EQUAD": 0.0, "SIGMA": 0.0, "TIME": 0.0}
DEFAULTS |= dict.fromkeys(["ESET", "EFLOOR", "EMIN", "EMAX", "FMIN", "FMAX"], -1.0)  # -1 is "off"


@dataclass
class TimFile:
    """The TOAs that are in use, in the files' order, and what lasts from one included file to the next.

    Attributes:
        phase_steps: Each PHASE command, with the number of TOAs before it and its whole turns.
        jumps: The JUMP commands, of which each pair brackets TOAs.
        notes: Warnings for the user.
    """

    path: Path
    toas: list[TOA] = field(default_factory=list)
    phase_steps: list[tuple[Line, int, int]] = field(default_factory=list)
    jumps: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    info: str = ""
    global_efac: float = 1.0
    by_flag: list[tuple[str, tuple[str, str], float]] = field(default_factory=list)  # T2EFAC and T2EQUAD commands
    files: int = 0


def read_tim(path: Path) -> TimFile:
    """The TOAs that are in use, of the file and of those that it includes, with its commands applied."""
    tim = TimFile(path)
    _read_file(path, tim, ())
    if not tim.toas:
        raise InputError(f"{path}: it has no TOA that is in use" + "".join(f"; {note}" for note in tim.notes[:1]))
    for toa in tim.toas:
        _scale_by_flags(toa, tim)
        if not toa.uncertainty > 0:
            raise InputError(f"{toa.line.place}: the uncertainty is {toa.uncertainty:g} us; mend or remove the TOA")
    return tim


def _read_file(path: Path, tim: TimFile, parents: tuple[Path, ...]) -> None:
    lines = read_lines(path)
    is_free_format = any(line.text.split()[0].upper() == "FORMAT" for line in lines)
    settings = dict(DEFAULTS)
    skipping = False
    doubts: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        first, *arguments = line.text.split()
        command = first.upper()
        if skipping:
            skipping = command != "NOSKIP"
            continue
        if first.startswith("#") or first in ("C", "CC"):
            continue
        toa = (None if is_free_format else fixed_format_toa(line)) or free_format_toa(line)
        if toa is not None and line.text.startswith("C"):
            doubts["a TOA whose line starts with C is a comment, as in tempo2; indent it to use it"].append(line)
        elif toa is not None:
            if line.text.startswith("I"):
                doubts["a TOA whose line starts with I is used, though tempo2 drops it"].append(line)
            _add(toa, settings, tim)
        elif command == "END":
            break
        elif command == "SKIP":
            skipping = True
        elif command == "INCLUDE":
            _include(line, tim, (*parents, path.resolve()))
        elif command in settings:
            value = line.number_in("".join(arguments[:1]), command)
            settings[command] = settings["TIME"] + value if command == "TIME" else value
        elif command in NO_EFFECT or first == "I" or line.text.startswith("C") or _lasting_command(line, tim):
            continue  # "I" marks a TOA to be ignored
        elif looks_like_toa(line):
            raise InputError(
                f"{line.place}: a TOA needs a name, a frequency, an MJD, an uncertainty and a site; mend the line, or "
                "start it with C"
            )
        else:
            doubts["neither a TOA nor a command of tempo2, so it is passed over"].append(line)
    for doubt, where in doubts.items():
        tim.notes.append(f"{where[0].place}{f' and {len(where) - 1} more' if where[1:] else ''}: {doubt}")


def _include(line: Line, tim: TimFile, parents: tuple[Path, ...]) -> None:
    words = line.text.split()
    if len(words) < 2:
        raise InputError(f"{line.place}: INCLUDE needs the name of a file")
    # tempo2 looks beside the file that a link leads to. Beside the link itself is the next best place.
    places = [line.file.parent / words[1]]
    if line.file.is_symlink():
        places.insert(0, parents[-1].parent / words[1])
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise InputError(f"{line.place}: it includes {places[0]}, but there is no such file")
    if path.resolve() in parents:
        raise InputError(f"{line.place}: {path} would include itself; remove the line")
    tim.files += 1
    if tim.files > MAX_FILES or len(parents) > 50:
        raise InputError(f"{line.place}: past the limit of {MAX_FILES:,} included files, 50 deep")
    _read_file(path, tim, parents)


def _lasting_command(line: Line, tim: TimFile) -> bool:
    """Carry out a command whose effect outlasts its file. Returns whether the line is one."""
    words = line.text.split()
    arguments = [*words[1:], "", "", ""]
    command = words[0].upper()
    match command:
        case "JUMP":
            tim.jumps.append(line)
        case "PHASE":
            tim.phase_steps.append((line, len(tim.toas), int(line.number_in(arguments[0], command))))
        case "INFO":
            tim.info = arguments[0]
        case "GLOBAL_EFAC":
            tim.global_efac = line.number_in(arguments[0], command)
        case "T2EFAC" | "T2EQUAD":
            flag = (arguments[0].removeprefix("-"), arguments[1])
            tim.by_flag.append((command, flag, line.number_in(arguments[2], command)))
        case _:
            return False
    return True


def _add(toa: TOA, settings: dict[str, float], tim: TimFile) -> None:
    """Apply the commands that are in force, in tempo2's order, and keep the TOA if none rejects it."""
    uncertainty = math.hypot(toa.uncertainty, settings["EQUAD"]) if toa.uncertainty >= 0 else toa.uncertainty
    uncertainty = (settings["SIGMA"] or uncertainty) * settings["EFAC"]
    if settings["ESET"] > -1:
        uncertainty = settings["ESET"]
    toa.uncertainty = max(uncertainty, settings["EFLOOR"])
    for value, low, high in ((toa.uncertainty, "EMIN", "EMAX"), (toa.frequency, "FMIN", "FMAX")):
        if (settings[low] != -1 and value < settings[low]) or (settings[high] != -1 and value > settings[high]):
            return
    toa.shift = settings["TIME"] + toa.total("addsat") + toa.total("to")
    if tim.info:
        toa.flags.append(("info", tim.info))
        if is_number(tim.info) and to_number(tim.info) != -1:
            toa.flags.append(("i", str(int(to_number(tim.info)))))
    if len(tim.jumps) % 2:
        toa.flags.append(("tim_jump", str(len(tim.jumps) // 2 + 1)))
    tim.toas.append(toa)
    check_size(len(tim.toas), 1, str(tim.path))


def _scale_by_flags(toa: TOA, tim: TimFile) -> None:
    """tempo2 goes through a TOA's flags in turn, and applies the EQUAD of each before its EFAC."""
    for flag in toa.flags if tim.by_flag else ():
        matching = [(command, value) for command, chosen, value in tim.by_flag if chosen == flag]
        toa.uncertainty = math.hypot(toa.uncertainty, *(value for command, value in matching if command == "T2EQUAD"))
        toa.uncertainty *= math.prod(value for command, value in matching if command == "T2EFAC")
    toa.uncertainty *= tim.global_efac
