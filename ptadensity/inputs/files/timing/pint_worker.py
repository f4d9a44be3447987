"""Form one pulsar's residuals and design matrix with PINT: as a function, or as a script in a process of its own.

Nothing of ptadensity is imported, so that the script starts fast.
"""

import io
import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pint.models import TimingModel
    from pint.toa import TOAs

PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
LEAST_PRECISION = 1e-18  # of a long double, in which PINT counts pulses. With a plain double it errs by 0.2 us.


def solve(job: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arrays, or a `failure` that says where and how PINT failed; and the text of its `warnings`.

    `unknown`, `unused` and `without_column` are the keys that PINT does not know, left out, and did not fit.
    """
    if np.finfo(np.longdouble).eps > LEAST_PRECISION:
        return {"imprecise": np.array(True)}
    from loguru import logger

    logger.disable("pint")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = _solve(job)
    finally:
        logger.enable("pint")
    return result | {"warnings": np.array([" ".join(str(each.message).split()) for each in caught], str)}


def _solve(job: dict[str, Any]) -> dict[str, np.ndarray]:
    stage = "par"
    result: dict[str, np.ndarray] = {}
    try:
        from pint.models import get_model
        from pint.models.tcb_conversion import convert_tcb_tdb
        from pint.residuals import Residuals
        from pint.toa import get_TOAs

        names = parameter_names([line.split()[0] for line in job["par"]])
        unknown = [key for key, name in names.items() if name is None]
        result["unknown"] = np.array(unknown, str)
        text = "".join(f"{line}\n" for line in job["par"] if line.split()[0] not in unknown)
        model = get_model(io.StringIO(text), allow_tcb="raw")
        model.component_types.sort()  # or the columns' order would change from run to run, and a resume be refused
        if model.UNITS.value == "TCB":
            convert_tcb_tdb(model)
        stage = "tim"
        toas = get_TOAs(io.StringIO("\n".join(["FORMAT 1", *job["tim"], ""])), model=model)
        stage = "par"
        design, columns, _ = model.designmatrix(toas)
        result |= arrays_of(model, toas, design)
        result["unused"] = np.array([key for key, name in names.items() if name and name not in model.params], str)
        result["without_column"] = np.array([key for key, name in names.items() if name and name not in columns], str)
        if "pulse_number" in toas.table.colnames and not job["is_tracked"]:
            nearest = np.array(Residuals(toas, model, track_mode="nearest").time_resids.to_value("s"), float)
            if np.ptp(nearest - result["residuals"]) * model.F0.value > 0.5:
                result |= {"residuals": nearest, "miscounted": np.array(True)}
        return result
    except Exception as error:  # PINT raises many kinds
        return result | {"failure": np.array([stage, type(error).__name__, " ".join(str(error).split())])}


def parameter_names(keys: list[str]) -> dict[str, str | None]:
    """PINT's own name for each key of a par file, or None if it has no such parameter."""
    from pint.exceptions import UnknownParameter
    from pint.models.timing_model import AllComponents

    components = AllComponents()
    names: dict[str, str | None] = {}
    for key in dict.fromkeys(keys):
        try:
            names[key] = components.alias_to_pint_param(key)[0]
        except UnknownParameter:
            names[key] = None
    return names


def arrays_of(model: "TimingModel", toas: "TOAs", design: np.ndarray) -> dict[str, np.ndarray]:
    """Under the names of `Pulsar`'s fields."""
    from astropy.time import Time
    from pint.residuals import Residuals
    from pint.solar_system_ephemerides import objPosVel_wrt_SSB

    times = Time(np.asarray(toas.table["tdbld"], float), format="mjd", scale="tdb")

    def position(body: str) -> np.ndarray:
        if body == "pluto" and toas.ephem.lower() == "builtin":
            return np.full((len(toas), 3), np.nan)
        return objPosVel_wrt_SSB(body, times, toas.ephem).pos.to_value("lyr").T * 365.25 * 86400

    arrays = {
        "toas": model.get_barycentric_toas(toas).value * 86400.0,
        "site_toas": toas.get_mjds().value * 86400.0,
        "residuals": Residuals(toas, model).time_resids.to_value("s"),
        "uncertainties": toas.get_errors().to_value("s"),
        "design_matrix": design,
        "position": model.ssb_to_psb_xyz_ICRS().value.reshape(3),
        "radio_frequencies": model.barycentric_radio_freq(toas).to_value("MHz"),
        "pos_t": np.broadcast_to(model.ssb_to_psb_xyz_ICRS(times.mjd).value, (len(toas), 3)),
        "sunssb": position("sun"),
        "planetssb": np.stack([position(planet) for planet in PLANETS], axis=1),
    }
    return {name: np.array(values, float) for name, values in arrays.items()}


def use_own_files(clock_dir: str | None, kernel: str | None) -> None:
    """Have PINT take these clock files and this ephemeris. That lasts for the process, so only the script does it."""
    import pint.observatory
    import pint.observatory.topo_obs
    from pint.solar_system_ephemerides import load_kernel

    if kernel:
        load_kernel(Path(kernel).stem, path=kernel)
    if clock_dir is None:
        return
    find = pint.observatory.find_clock_file

    def find_own_first(name: str, *arguments: Any, **options: Any) -> Any:
        """PINT's variable for such a folder would still make it download its list of clock files."""
        if (Path(clock_dir) / name).is_file():
            options["clock_dir"] = clock_dir
        return find(name, *arguments, **options)

    pint.observatory.find_clock_file = pint.observatory.topo_obs.find_clock_file = find_own_first


if __name__ == "__main__":
    job = json.loads(Path("job.json").read_text())
    use_own_files(job["clock_dir"], job["kernel"])
    result: dict[str, Any] = solve(job)
    np.savez("result.npz", **result)
