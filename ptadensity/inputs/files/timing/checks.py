"""Check what a timing package returns against the files themselves, whatever it has printed or left unsaid."""

from collections.abc import Collection

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY
from ptadensity.inputs.files.timing import keys
from ptadensity.inputs.files.timing.child import Solution
from ptadensity.inputs.files.timing.jumps import chosen_rows, exact_mjd, is_fitted_jump
from ptadensity.inputs.files.timing.par import ParEntry, ParFile
from ptadensity.inputs.files.timing.tim import TimFile

SITE_SECONDS = 10.0  # by which clock corrections and a leap second may move a TOA
TRAVEL_SECONDS = 1000.0  # from a site to the barycentre: 500 s of light time, and under 100 s between time scales
DISPERSION_SECONDS = 4149.0  # at 1 MHz, for a DM of 1 pc cm^-3. PINT takes that delay off its barycentric times.
DOPPLER = 2e-4  # twice the Earth's speed, over that of light
IDLE_JUMP = "a jump that is to be fitted chooses no TOA, so it does nothing"
WAY_OUT = (
    "Read the files in an x86-64 environment, such as Linux, or on an Apple Silicon Mac one that is made with "
    "CONDA_SUBDIR=osx-64. `ptadensity convert` there writes feather files, which open on any machine"
)


def check_solution(solution: Solution, par: ParFile, tim: TimFile, package: str) -> list[str]:
    """Refuse it unless every TOA has its time and frequency, and every fitted jump its column. Returns warnings."""
    _check_no_toa_is_lost(solution, par, tim, package)
    _check_times_and_frequencies(solution, par, tim, package)
    return _check_jumps(solution, par, tim, package)


def check_columns(without_column: Collection[ParEntry], package: str, advice: str) -> list[str]:
    """Refuse the lines with a fit flag that the package gave no column. Returns warnings for those that need none."""
    notes = []
    for entry in without_column:
        if not keys.MAY_STAY_FIXED.fullmatch(entry.key):
            raise InputError(
                f"{entry.line.place}: {entry.key} is to be fitted, but {package} does not fit it; {advice}"
            )
        notes.append(f"{entry.line.place}: {package} does not fit {entry.key} with these TOAs, so it stays fixed")
    return notes


def _check_no_toa_is_lost(solution: Solution, par: ParFile, tim: TimFile, package: str) -> None:
    """Only a START or a FINISH with a fit flag may leave one out. They may be in barycentric time."""
    start, finish = par.get("START"), par.get("FINISH")
    first = start.value + TRAVEL_SECONDS / DAY if start and start.is_fitted else -np.inf
    last = finish.value - TRAVEL_SECONDS / DAY if finish and finish.is_fitted else np.inf
    returned = set(solution.rows.tolist())
    for row, toa in enumerate(tim.toas):
        if row not in returned and first < float(exact_mjd(toa)) < last:
            raise InputError(f"{toa.line.place}: {package} left out this TOA; mend or remove it")


def _check_times_and_frequencies(solution: Solution, par: ParFile, tim: TimFile, package: str) -> None:
    toas = [tim.toas[row] for row in solution.rows]
    seconds = np.array([float(exact_mjd(toa)) for toa in toas]) * DAY
    frequencies = np.array([toa.frequency for toa in toas])
    has_frequency = frequencies > 0  # zero stands for an infinite one
    dispersion = DISPERSION_SECONDS * abs(par.value("DM")) / np.where(has_frequency, frequencies, np.inf) ** 2
    is_shifted = any(entry.key in ("SATJUMP", "TOFFSET") for entry in par.entries)
    site_tolerance = TRAVEL_SECONDS if is_shifted else SITE_SECONDS

    arrays = solution.arrays
    if any(len(array) != len(toas) for name, array in arrays.items() if name != "position"):
        raise InputError(f"{tim.path}: {package} does not give a row for each of its {len(toas)} TOAs. {WAY_OUT}")
    agreements = {
        "time": np.abs(arrays["site_toas"] - seconds) < site_tolerance,
        "barycentric time": np.abs(arrays["toas"] - seconds) < site_tolerance + TRAVEL_SECONDS + 2 * dispersion,
        "frequency": ~has_frequency | (np.abs(arrays["radio_frequencies"] - frequencies) < DOPPLER * frequencies),
    }
    for quantity, agrees in agreements.items():
        if not agrees.all():
            raise InputError(
                f"{toas[int(np.argmin(agrees))].line.place}: the {quantity} that {package} gives is not this TOA's, so "
                f"this build of {package} cannot be trusted. {WAY_OUT}"
            )


def _check_jumps(solution: Solution, par: ParFile, tim: TimFile, package: str) -> list[str]:
    """A jump's column is zero but at its own TOAs. That of a plain JUMP is zero at none of those."""
    is_nonzero = solution.arrays["design_matrix"] != 0
    sizes = is_nonzero.sum(axis=0)
    idle = []
    for entry, rows in chosen_rows(par, [tim.toas[row] for row in solution.rows]).items():
        if not is_fitted_jump(entry):
            continue
        inside = is_nonzero[rows].sum(axis=0)
        least = len(rows) if entry.key.startswith("JUMP") else 1
        if not rows:
            idle.append(entry)
        elif not np.any((inside == sizes) & (inside >= least)):
            raise InputError(
                f"{entry.line.place}: {entry.key} is to be fitted, but {package} does not fit it; try a later "
                f"{package}, or another --timing-package"
            )
    if not idle:
        return []
    others = f" and {len(idle) - 1} more" if len(idle) > 1 else ""
    return [f"{idle[0].line.place}{others}: {IDLE_JUMP}"]
