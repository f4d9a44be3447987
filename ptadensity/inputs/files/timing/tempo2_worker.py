"""A script that forms one pulsar's residuals and design matrix with tempo2's shared library.

The tempo2 program prints its design matrix to six digits, which is too few for columns that nearly cancel. So we call
the functions that the program calls. The layout of tempo2's structures changes between versions, and none is assumed:
a pulsar is a block of memory that only tempo2 looks into. Nothing of ptadensity is imported, so that this starts fast.
"""

import ctypes
import json
import mmap
import os
import re
import resource
from ctypes import c_double, c_int, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

BLOCK_BYTES = 2**27  # far more than a pulsar's structure takes; pages that are not touched cost nothing
# tempo2 takes the memory for its TOAs to be zero, which holds only for so large a block that it comes fresh from the
# system. With room for a few TOAs it crashes now and then.
MIN_TOAS = 20_000
PATH_BYTES = 500  # tempo2's MAX_FILELEN
# The functions of tempo2's fit, by their names in the library.
FIT = "_Z5t2FitP6pulsarjPKc"
FIT_DATA = "_Z16t2Fit_getFitDataP6pulsarPdS1_S1_Pi"
LIST_PARAMETERS = "_Z17t2Fit_fillFitInfoP6pulsarR7FitInfoRKS1_PKdPKii"
DESIGN_ROW = "_Z23t2Fit_buildDesignMatrixP6pulsaridiPd"
CONSTRAINT_ROW = "_Z28t2Fit_buildConstraintsMatrixP6pulsariiPd"
CONSTRAINT_WEIGHTS = "_Z24computeConstraintWeightsP6pulsar"
# The function that takes in one line of a par file. Its name holds that of C's FILE, on Linux and on macOS.
READ_LINE = tuple(f"_Z9checkLineP6pulsarPcP{file}P9parameterS5_" for file in ("8_IO_FILE", "7__sFILE"))
# Every version reads and fits these. They cannot be tried alone, as tempo2 exits if their axes are not the pulsar's.
ASTROMETRY = re.compile(r"(RAJ|DECJ|ELONG|ELAT|PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA)2?) ")
OFFSET_DERIVATIVE = "_Z14t2FitFunc_zeroP6pulsaridiii"
SUN, BARYCENTRE = 11, 12  # JPL's numbers; the planets are 1 to 9
LIGHT_SECONDS_PER_AU = 499.00478383615643


class ZeroedMemory:
    """Zeroed memory for one of tempo2's structures."""

    def __init__(self) -> None:
        self.memory = mmap.mmap(-1, BLOCK_BYTES, flags=mmap.MAP_PRIVATE)
        self.address = ctypes.addressof(ctypes.c_char.from_buffer(self.memory))
        self._as_parameter_ = c_void_p(self.address)  # what ctypes passes for it


def solve(job: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arrays of the pulsar in the job's par lines and pulsar.tim, with the rows used and the fit's constraints.

    `unread` and `without_column` are the numbers of the lines that tempo2 did not take in, and did not fit.
    """
    os.environ["TEMPO2"] = "runtime"
    tempo2 = ctypes.CDLL(job["library"], ctypes.RTLD_GLOBAL)
    c_int.in_dll(tempo2, "MAX_PSR").value = 1
    c_int.in_dll(tempo2, "MAX_OBSN").value = max(job["count"] + 10, MIN_TOAS)
    if job["has_clock_dir"]:
        (ctypes.c_char * PATH_BYTES).in_dll(tempo2, "tempo2_clock_path").value = b"clock"
    toy = load_toy(tempo2)
    offset = parameter_list_offset(tempo2, toy)
    tried = {number: line for number, line in enumerate(job["par"]) if not ASTROMETRY.match(line)}
    unread = [number for number, line in tried.items() if not takes_in(tempo2, toy, line)]
    # The words of such a line would be taken for keys.
    Path("pulsar.par").write_text("".join(f"{line}\n" for n, line in enumerate(job["par"]) if n not in unread))
    ctypes.CDLL(None).fflush(None)
    print("The toy is done.", flush=True)
    pulsar = load(tempo2, "pulsar")
    times, residuals, uncertainties, rows = fit_data(tempo2, pulsar, job["count"])

    parameters = c_void_p(pulsar.address + offset)
    no_globals = ZeroedMemory()

    def count_columns_and_constraints() -> tuple[int, ...]:
        tempo2[LIST_PARAMETERS](pulsar, parameters, no_globals, times.ctypes, rows.ctypes, len(rows))
        return tuple((ctypes.c_uint * 2).from_address(parameters.value or 0))

    columns, constraint_count = count_columns_and_constraints()
    design = np.zeros((len(rows), columns))
    for time, row, derivatives in zip(times, rows, design, strict=True):
        tempo2[DESIGN_ROW](pulsar, 0, c_double(time), int(row), derivatives.ctypes)
    constraints = np.zeros((constraint_count, columns))
    if constraint_count:
        tempo2[CONSTRAINT_WEIGHTS](pulsar)
    for index, coefficients in enumerate(constraints):
        tempo2[CONSTRAINT_ROW](pulsar, 0, index, coefficients.ctypes)

    words = [b"tempo2", b"-s", b"{bat} {sat} {freqSSB}\n", b"-outfile", b"table"]
    ctypes.CDLL(job["plugin"]).tempoOutput(len(words), (ctypes.c_char_p * len(words))(*words), pulsar, 1)
    ctypes.CDLL(None).fflush(None)
    barycentric, at_site, frequencies = np.loadtxt("table", np.longdouble, ndmin=2)[rows].T
    bodies = solar_system(tempo2, at_site.astype(float))

    # A line has a column if there are fewer without its fit flag. This spoils the pulsar, and so comes last.
    without_column = []
    for number in [number for number in job["fitted"] if number in tried and number not in unread]:
        key, value, *_ = tried[number].split()
        takes_in(tempo2, pulsar, f"{key} {value} 0")
        before, (columns, _) = columns, count_columns_and_constraints()
        if columns == before:
            without_column.append(number)
    return {
        "unread": np.array(unread, int),
        "without_column": np.array(without_column, int),
        "rows": rows,
        "constraints": constraints,
        "toas": (barycentric * 86400).astype(float),
        "site_toas": (at_site * 86400).astype(float),
        "residuals": residuals,
        "uncertainties": uncertainties,
        "design_matrix": design,
        "radio_frequencies": (frequencies / 1e6).astype(float),
        "planetssb": bodies[:, :9],
        "sunssb": bodies[:, 9],
    }


def load(tempo2: ctypes.CDLL, stem: str) -> ZeroedMemory:
    """Read a par and a tim file, and form the residuals."""
    pulsar = ZeroedMemory()
    par, tim = (ctypes.create_string_buffer(f"{stem}.{suffix}".encode(), PATH_BYTES) for suffix in ("par", "tim"))
    tempo2.initialise(pulsar, -1)  # so that it repeats a warning for every TOA
    tempo2.readParfile(pulsar, par, tim, 1)
    tempo2.readTimfile(pulsar, tim, 1)
    tempo2.preProcess(pulsar, 1, 0, None)
    tempo2.formBatsAll(pulsar, 1)
    tempo2.formResiduals(pulsar, 1, 1)
    return pulsar


def takes_in(tempo2: ctypes.CDLL, pulsar: ZeroedMemory, line: str) -> bool:
    """Give the pulsar one more line of a par file. If tempo2 does not know the key, it leaves the value unread."""
    key, _, rest = line.partition(" ")
    if key[0] in "CI":
        key = key.lower()  # or it would read an unknown key's line as a comment
    libc = ctypes.CDLL(None)
    libc.fmemopen.restype = c_void_p
    text = f" {rest}\n".encode()
    stream = c_void_p(libc.fmemopen(text, ctypes.c_size_t(len(text)), b"r"))
    read_line = next(name for name in READ_LINE if hasattr(tempo2, name))
    tempo2[read_line](pulsar, ctypes.create_string_buffer(key.encode(), 1000), stream, None, None)
    has_read = libc.ftell(stream) > 0
    libc.fclose(stream)
    return has_read or not rest


def fit_data(tempo2: ctypes.CDLL, pulsar: ZeroedMemory, count: int) -> list[np.ndarray]:
    """Of the TOAs between START and FINISH: days from PEPOCH, residuals (s), uncertainties (s) and row numbers."""
    columns = [np.zeros(count + 10, dtype) for dtype in (float, float, float, np.intc)]
    used = tempo2[FIT_DATA](pulsar, *(column.ctypes for column in columns))
    if not used:
        raise SystemExit("ERROR: no TOA lies between START and FINISH")
    return [column[:used] for column in columns]


def load_toy(tempo2: ctypes.CDLL) -> ZeroedMemory:
    """A pulsar to experiment on."""
    Path("toy.par").write_text("PSR toy\nRAJ 1:00\nDECJ 1:00\nF0 1\nDM 0\nPEPOCH 55000\nEPHEM_FILE ephemeris\n")
    Path("toy.tim").write_text("FORMAT 1\n" + "".join(f"toy 1400 5500{day}.5 1 @\n" for day in range(4)))
    return load(tempo2, "toy")


def parameter_list_offset(tempo2: ctypes.CDLL, toy: ZeroedMemory) -> int:
    """Where in a pulsar's block tempo2 keeps its list of fitted parameters, in bytes.

    A fit writes that list, but also moves the parameters. So we fit the toy pulsar, have its list written to a block of
    our own too, and find in both the address of the function that every list starts with.
    """
    alone = ZeroedMemory()
    times, _, _, rows = fit_data(tempo2, toy, 4)
    tempo2[LIST_PARAMETERS](toy, alone, ZeroedMemory(), times.ctypes, rows.ctypes, len(rows))
    tempo2[FIT](toy, 1, None)
    address = bytes(ctypes.cast(tempo2[OFFSET_DERIVATIVE], c_void_p))
    in_pulsar = toy.memory.find(address)
    in_list = alone.memory.find(address)
    if not 0 <= in_list <= in_pulsar:
        raise SystemExit("ERROR: this version of tempo2 does not list its fitted parameters as others do")
    return in_pulsar - in_list


def solar_system(tempo2: ctypes.CDLL, mjds: np.ndarray) -> np.ndarray:
    """(n, 10, 3) the planets and the Sun from the barycentre, on equatorial axes, in light seconds."""
    tempo2.jpl_init_ephemeris.restype = c_void_p
    ephemeris = c_void_p(tempo2.jpl_init_ephemeris(b"ephemeris", None, None))
    positions = np.full((len(mjds), 10, 3), np.nan)
    state = (c_double * 6)()
    # TT is 69 s ahead of UTC since 2017, and was 64 s in 2000. In 5 s the Earth moves by 1e-6 of its distance.
    for row, date in enumerate(np.nan_to_num(mjds) + 2400000.5 + 67 / 86400 if ephemeris else ()):
        for column, body in enumerate([*range(1, 10), SUN]):
            if tempo2.jpl_pleph(ephemeris, c_double(date), body, BARYCENTRE, state, 0) == 0:
                positions[row, column] = state[:3]
    return positions * LIGHT_SECONDS_PER_AU


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    result: dict[str, Any] = solve(json.loads(Path("job.json").read_text()))
    np.savez("result.npz", **result)
