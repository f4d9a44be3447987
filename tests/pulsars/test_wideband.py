"""Wideband TOAs from each source, and what is refused in them."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.pulsars.wideband import SECONDS_PER_DM, dm_rows
from tests.arrays import wideband_pulsar
from tests.timing_files import NAME, PAR

PULSAR = wideband_pulsar(0, "J0")
RED = [pta.red_noise(frequencies=3)]


def assert_same_reduction(first, second):
    one, other = pta.reduce([first], RED), pta.reduce([second], RED)
    np.testing.assert_allclose(one.projections[0], other.projections[0], atol=1e-6)
    np.testing.assert_allclose(one.roots[0], other.roots[0], atol=1e-8 * np.abs(one.roots[0]).max())


def test_feather_and_enterprises_objects(tmp_path):
    (path,) = pta.convert([PULSAR], tmp_path)
    assert_same_reduction(pta.read(path)[0], PULSAR)

    days = PULSAR.toas.reshape(-1, 2) / 86400
    values = PULSAR.model_dm[::2] - 20
    dmx = {
        f"DMX_{i}": {"DMX": x, "DMXR1": min(d) - 1, "DMXR2": max(d) + 1}
        for i, (d, x) in enumerate(zip(days, values, strict=True))
    }
    theirs = SimpleNamespace(
        **{"name": "J0", "toas": PULSAR.toas, "stoas": PULSAR.toas, "residuals": PULSAR.residuals},
        **{"toaerrs": PULSAR.uncertainties, "backend_flags": PULSAR.backends, "Mmat": PULSAR.design_matrix},
        **{"pos": PULSAR.position, "freqs": PULSAR.radio_frequencies, "flags": PULSAR.flags},
        **{"noisedict": PULSAR.noise, "dm": 20.0, "dmx": dmx},
    )
    assert_same_reduction(pta.as_pulsars([theirs])[0], PULSAR)
    with pytest.raises(pta.InputError, match="by DMX alone, but it has DM1"):
        pta.as_pulsars([SimpleNamespace(**vars(theirs), fitpars=["DM1"])])
    dmx["DMX_3"]["DMXR2"] = np.mean(days[3])
    with pytest.raises(pta.InputError, match="DMX windows do not agree"):
        pta.as_pulsars([theirs])


def test_the_sign_of_the_design_matrix_makes_no_difference_and_other_residuals_keep_the_dms():
    assert_same_reduction(replace(PULSAR, design_matrix=-PULSAR.design_matrix), PULSAR)
    (other,) = pta.simulate(1, RED, values={"red_noise_log10_A": -14}, pulsars=[PULSAR]).pulsars
    model = pta.build_model([PULSAR], RED)
    for given, whole in ((other, other), (other.residuals, replace(PULSAR, residuals=other.residuals))):
        np.testing.assert_allclose(
            model.with_residuals([given]).projections, pta.build_model([whole], RED).projections, atol=1e-4
        )


def without(mapping, word):
    return {key: value for key, value in mapping.items() if not key.endswith(word)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model_dm": None}, "wideband TOAs .* need the timing model's DM"),
        ({"model_dm": PULSAR.model_dm + 5}, "pp_dm is no number within 1"),
        ({"flags": without(PULSAR.flags, "pp_dme")}, "pp_dme is missing"),
        ({"flags": without(PULSAR.flags, "fe")}, "need the flag 'fe'"),
        ({"design_matrix": np.delete(PULSAR.design_matrix, 5, axis=1)}, "need a fitted DMX.* at 2 of 28 TOAs"),
        ({"noise": without(PULSAR.noise, "low_dmefac")}, "J0_low_dmefac is missing"),
        ({"noise": PULSAR.noise | {"J0_low_log10_dmequad": 1e-4}}, "give log10 of pc/cm"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(pta.InputError, match=message):
        pta.reduce([replace(PULSAR, **changes)], RED)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (without(PULSAR.noise, "dmjump"), "without J0_R1400_dmjump"),
        (PULSAR.noise | {"J0_S_dmjump": 0}, "J0_S_dmjump are of none"),
    ],
)
def test_missing_and_idle_values_are_named(noise, message):
    with pytest.warns(pta.InputWarning, match=message):
        pta.reduce([replace(PULSAR, noise=noise)], RED)


def test_par_and_tim_give_pints_dm_residuals_and_errors(tmp_path):
    from pint.models import get_model_and_toas
    from pint.residuals import WidebandDMResiduals

    from ptadensity.pulsars.noise.noise_dictionary import dictionary_covariance

    random = np.random.default_rng(0)
    par = PAR.replace("DM 10 1", "DM 10") + "NE_SW 0\nDMX 6\nDMDATA 1\nDMJUMP -fe L 3e-4 1\nDMJUMP -fe S -1D-4 1\n"
    par += "DMEFAC -f L_A 1.3\nDMEQUAD -f S_A 2e-4\nEFAC -f L_A 1.1\n"
    tim = "FORMAT 1\n"
    for i, day in enumerate(range(54000, 56000, 250), start=1):
        par += f"DMX_{i:04d} {random.normal(0, 1e-3):.6f} 1\nDMXR1_{i:04d} {day}\nDMXR2_{i:04d} {day + 5}\n"
        for band, radio in (("L", 1400), ("S", 2100)):
            flags = f"-f {band}_A -fe {band} -pp_dm {random.normal(10, 1e-3):.7f} -pp_dme 0.0003"
            tim += f"toa {radio} {day + random.uniform(1, 4):.10f} 1.0 coe {flags}\n"
    files = tmp_path / f"{NAME}.par", tmp_path / f"{NAME}.tim"
    for file, text in zip(files, (par, tim), strict=True):
        file.write_text(text)
    (pulsar,) = pta.read(tmp_path, timing_package="pint")
    model, toas = get_model_and_toas(*map(str, files))
    noise = dictionary_covariance(pulsar)
    theirs = WidebandDMResiduals(toas, model)
    np.testing.assert_allclose(
        (dm_rows(pulsar).residuals + noise.dm_jumps) / SECONDS_PER_DM, theirs.resids.value, atol=1e-10
    )
    np.testing.assert_allclose(np.sqrt(noise.variances[len(toas) :]) / SECONDS_PER_DM, theirs.get_data_error().value)

    # A noise file with no DMJUMP leaves the par file's.
    fitted = {f"{NAME}_{band}_A_{ending}": 1.5 for band in "LS" for ending in ("efac", "dmefac")}
    (other,) = pta.as_pulsars([pulsar], noise=fitted)
    assert np.array_equal(dictionary_covariance(other).dm_jumps, noise.dm_jumps)
    assert "DMJUMP" not in other.noise.replaced_lines

    for line, message in (
        ("DM1 1e-4", "by DMX alone, so DM1 must be zero"),
        ("DMJUMP MJD 54000 54500 1e-4", "whole frontends"),
    ):
        files[0].write_text(f"{par}{line}\n")
        with pytest.raises(pta.InputError, match=message):
            pta.read(tmp_path, timing_package="pint")


def test_fixed_values_give_enterprises_differences(shared):
    """Each point's noise is fixed in turn, as the dictionary's, in a model that keeps one constant."""
    reference = json.loads((shared / "reference/enterprise_noise_models.json").read_text())["wideband"]
    fixed = pta.white_noise(**dict.fromkeys(["efac", "equad", "ecorr", "dmefac", "dmequad", "dmjump"], "dictionary"))
    found = []
    for point in reference["points"]:
        pulsars = pta.read(shared / "data/originals" / reference["file"], noise=point)
        flat = pta.FlatPosterior(pta.build_model(pulsars, [fixed, pta.red_noise()]))
        found.append(flat.log_likelihood([point[name] for name in flat.names]))
    np.testing.assert_allclose(np.diff(found), np.diff(reference["log_likelihood"]), atol=1e-3)
