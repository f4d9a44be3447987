"""What we write works as it is in enterprise_extensions and in discovery, where those are installed."""

import importlib.util
import json
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from tests import dense
from tests.arrays import awkward_pulsar

POINTS = [(-13.0, 3.0), (-13.8, 5.0)]  # log10_A and gamma of the red noise
DMX = {"DMX_0001": {"DMX": 1e-3, "DMXerr": 1e-4, "DMXR1": 53000.0, "DMXR2": 54000.0, "fit": True}}


def converted(folder):
    """One EFAC for both backends, no EQUAD, and an ECORR for one of them."""
    pulsar = awkward_pulsar(0, "J0000+0000")
    backends = np.where(pulsar.backends == "430_B", "430_PUPPI", "L-wide_ASP")
    noise = {"J0000+0000_efac": 1.2, "J0000+0000_430_PUPPI_log10_ecorr": -6.4}
    parameters = {"dm": 13.3, "dmx": DMX}
    pta.convert([replace(pulsar, backends=backends, noise=noise, timing_parameters=parameters)], folder)


def simulated(folder):
    assert main(["simulate", "--pulsars", "1", "--years", "5", "--out", str(folder)]) == 0


def fitted(folder):
    converted(folder)
    parts = [pta.white_noise(equad="off", ecorr="off"), pta.red_noise(frequencies=2)]
    with warnings.catch_warnings(action="ignore"):
        pta.analysis.fit_noise(folder, parts, folder / "fit", point="median", max_draws=20, progress=False)
    return json.loads((folder / "fit/noise.json").read_text())


def dense_difference(pulsar):
    span = np.ptp(pulsar.toas)
    matrix = dense.basis(pulsar, span, 30)
    first, second = (dense.log_ratio([pulsar], matrix * dense.power_law(*x, span, 30) @ matrix.T) for x in POINTS)
    return first - second


def written(write, folder):
    """The file, its noise values, and the difference in ln L between the points."""
    noise = write(folder)
    (path,) = folder.glob("*.feather")
    (pulsar,) = pta.read(path, noise=noise)
    named = [{f"{pulsar.name}_red_noise_log10_A": a, f"{pulsar.name}_red_noise_gamma": g} for a, g in POINTS]
    return str(path), noise, named, dense_difference(pulsar)


def test_every_term_has_a_key_and_reads_back_in_silence(tmp_path):
    converted(tmp_path)
    with warnings.catch_warnings(action="error"):
        (pulsar,) = pta.read(tmp_path)
        pta.reduce([pulsar], [pta.red_noise(frequencies=2)])
    expected = {"efac": [1.2, 1.2], "log10_t2equad": [-15, -15], "log10_ecorr": [-6.4, -15]}
    for ending, values in expected.items():
        assert [pulsar.noise[f"J0000+0000_{backend}_{ending}"] for backend in ("430_PUPPI", "L-wide_ASP")] == values
    assert len(pulsar.noise) == 6 and set(pulsar.flags["pta"]) == {"NANOGrav"}
    assert (pulsar.timing_parameters["dm"], pulsar.timing_parameters["dmx"]) == (13.3, DMX)


def test_a_released_file_keeps_its_dm(shared, tmp_path):
    for number, path in enumerate(sorted((shared / "data/originals").rglob("*.hdf5"))):
        (pulsar,) = pta.read(*pta.convert(path, tmp_path / str(number)))
        known = pulsar.timing_parameters
        assert known["dm"] > 1 and set(known["dmx"]["DMX_0001"]) == set(DMX["DMX_0001"])
        assert len(known["fitpars"]) == pulsar.design_matrix.shape[1]
    assert number


@pytest.mark.parametrize("write", [converted, simulated, fitted])
def test_enterprise_extensions(write, tmp_path):
    models = pytest.importorskip("enterprise_extensions.models", reason="enterprise_extensions is not installed")
    from enterprise.pulsar import FeatherPulsar

    path, noise, points, expected = written(write, tmp_path)
    pulsar = FeatherPulsar.read_feather(path)
    fixed = {"noisedict": noise or pulsar.noisedict, "white_vary": False, "tm_svd": True}
    quiet = {"gw_log10_A": -25, "gw_crn_log10_A": -25}
    for model in (models.model_singlepsr_noise(pulsar, **fixed), models.model_2a([pulsar], gamma_common=4, **fixed)):
        first, second = (model.get_lnlikelihood(point | quiet) for point in points)
        assert first - second == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("write", [converted, simulated, fitted])
def test_discovery(write, tmp_path):
    if importlib.util.find_spec("discovery") is None:
        pytest.skip("discovery is not on PyPI, and is not installed")
    path, noise, points, expected = written(write, tmp_path)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:  # it turns x64 on for good
        found = apart.submit(in_discovery, path, noise, points, lone_ecorr=write is not converted).result()
    assert found == pytest.approx(expected, abs=1e-4)


def in_discovery(path, noise, points, lone_ecorr):
    import discovery as ds

    pulsar = ds.Pulsar.read_feather(path)
    noise = noise or pulsar.noisedict
    white = [ds.makenoise_measurement(pulsar, noise), ds.makegp_ecorr(pulsar, noise, enterprise=not lone_ecorr)]
    red = ds.makegp_fourier(pulsar, ds.powerlaw, 30, name="red_noise")
    likelihood = ds.PulsarLikelihood([pulsar.residuals, *white, ds.makegp_timing(pulsar, svd=True), red]).logL
    assert set(likelihood.params) == set(points[0])
    return float(likelihood(points[0]) - likelihood(points[1]))
