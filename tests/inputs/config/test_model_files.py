"""Model files and the short options, against the same models built in the library."""

import json
import re
import runpy
import tomllib
from dataclasses import replace

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.config.processes import processes_from
from tests import ROOT, dense
from tests.arrays import awkward_array, awkward_pulsar, write_folder

EXAMPLES = ROOT / "examples"
PULSARS = [
    replace(p, noise={**p.noise, f"{p.name}_dm_count": n})
    for p, n in zip(awkward_array(3), [2, None, 3.0], strict=True)
]
EVERYTHING = """
[noise.red_noise]
spectrum = "turnover"
frequencies = { default = 2, "J0001+00" = 0 }
span = "pulsar"
inter_frequency = true
lf0 = -8.5
log10_A = { prior = "uniform_amplitude", low = -15, high = -13 }
gamma = { prior = "population", low = 0, high = 7, mean = { prior = "uniform", low = 1, high = 6 }, sigma = 1 }

[noise.dm_gp]
frequencies = "dm_count"
log10_A = { prior = "fixed", values = { "J0000+00" = -13.5, "J0002+00" = -13 } }
gamma = { prior = "table", points = [1, 4], density = [1, 1] }

[common.gw]
spectrum = "table"
hertz = [1e-9, 1e-8]
psd = [1e-4, 1e-7]
log10_scale = { prior = "truncated_normal", mean = 0, sigma = 1, high = inf, low = -1 }
frequencies = 4
orf = { type = "matrix", pulsars = ["J0002+00", "J0000+00", "extra", "J0001+00"], file = "gamma.csv" }

[common.other]
spectrum = "free"
frequencies = 2
log10_rho = [-7, -7.5]
orf = { type = "table", angles = [0, 180], values = [0.4, -0.2] }
"""


def everything():
    gamma = pta.population(0, 7, mean=pta.uniform(1, 6), sigma=1)
    turnover = pta.turnover(log10_A=pta.uniform_amplitude(-15, -13), gamma=gamma, lf0=-8.5)
    dm = pta.power_law(log10_A={"J0000+00": -13.5, "J0002+00": -13}, gamma=pta.uniform(1, 4))
    cubic = pta.custom_spectrum(
        lambda frequencies, span, log10_scale: (
            np.log(10) * (2 * log10_scale - 31) - jax.numpy.log(frequencies**3 * span)
        ),
        log10_scale=pta.truncated_normal(0, 1, -1),
    )
    linear = dense.correlations(PULSARS, lambda cosine: 0.4 - 0.6 * np.arccos(cosine) / np.pi)
    return [
        pta.red_noise(turnover, frequencies={"J0000+00": 2, "J0002+00": 2}, span="pulsar", inter_frequency=True),
        pta.dm_noise(dm, frequencies={"J0000+00": 2, "J0002+00": 3}),
        pta.common_process(cubic, frequencies=4, orf=[[1, 0.3, 0.1], [0.3, 1, 0.2], [0.1, 0.2, 2]]),
        pta.common_process(pta.free_spectrum(log10_rho=[-7, -7.5]), frequencies=2, orf=linear, name="other"),
    ]


@pytest.fixture
def loglike(tmp_path, capsys):
    """Runs the command, and gives its result or its one line of error."""
    write_folder(PULSARS, tmp_path / "data")
    (tmp_path / "gamma.csv").write_text("2, 0.1, 0, 0.2\n0.1, 1, 0, 0.3\n0, 0, 1, 0\n0.2, 0.3, 0, 1\n")

    def run(config, flags="", points=({},), data=tmp_path / "data"):
        (tmp_path / "points.json").write_text(json.dumps(points))
        arguments = ["loglike", str(data), "--params", str(tmp_path / "points.json"), *flags.split()]
        if config is not None:
            (tmp_path / "model.toml").write_text(config)
            arguments += ["--config", str(tmp_path / "model.toml")]
        status, output = main(arguments), capsys.readouterr()
        assert status in (0, 2)
        assert not status or (output.out == "" and len(output.err.splitlines()) == 1)
        return output.err if status else json.loads(output.out)

    return run


@pytest.mark.parametrize(
    ("config", "flags", "processes"),
    [
        (EVERYTHING, "", everything),
        (None, "--orf none", lambda: [pta.red_noise()]),
        (
            "[common.x]\norf = 'hd'\nfrequencies = 9",
            "--orf dipole --spectrum free --common-freqs 3",
            lambda: [
                pta.common_process(
                    pta.free_spectrum(log10_rho=pta.uniform(-8, -6)), orf="dipole", frequencies=3, name="x"
                )
            ],
        ),
    ],
    ids=["everything", "noise alone", "options edit the file"],
)
def test_same_likelihood_as_the_library(loglike, config, flags, processes):
    with jax.enable_x64():
        model = pta.build_model(PULSARS, processes(), dtype=np.float64)
        _, eta, _ = model.sample_prior(jax.random.key(0))
        expected = float(model.log_marginal_likelihood(eta, {}))
    point = {name: float(value) for name, value in model.to_named(eta, {}).items()}
    assert loglike(config, flags, [point]) == pytest.approx([expected], abs=1e-6)


@pytest.mark.parametrize(
    ("config", "flags", "message"),
    [
        ("[comon.gw]", "", "model.toml: unknown key 'comon'; the nearest is 'common'"),
        ("[common.gw]\nfrequences = 3", "", "[common.gw]: unknown key 'frequences'; the nearest is 'frequencies'"),
        ("[common.gw]\nlog10_a = -14", "", "the nearest is 'log10_A'"),
        ("[common.gw]\nspectrum = 'power_law'", "", "the nearest is 'powerlaw'"),
        ("[common.gw]\norf = {typ = 'binned'}", "", "orf: unknown key 'typ'; the nearest is 'type'"),
        ("[common.gw]\norf = {type = 'hd', edges = [0, 180]}", "", "unknown key 'edges'"),
        (
            "[common.gw]\ngamma = {prior = 'normal', mean = 4, sgima = 1}",
            "",
            "gamma: unknown key 'sgima'; the nearest is 'sigma'",
        ),
        ("[common.gw]\ngamma = {prior = 'uniform', low = 4}", "", "the key 'high' is missing"),
        ("[common.gw]\ngamma = [0, 7]", "", "gamma, unless it is a prior, must be a finite number"),
        ("[common.gw]\nspectrum = 'free'\ngamma = 4", "", "'gamma' belongs to spectrum = \"powerlaw\""),
        ("[common.gw]\ndistribution = 'student_t'", "", "no marginal likelihood"),
        ("[common.gw]\ndistribution = 'student_t'", "--form collapsed", "cannot be collapsed"),
        ("[noise.red_noise]\norf = 'hd'", "", "unknown key 'orf'"),
        ("[noise.red_noise]\nfrequencies = 'dm_cont'", "", "the nearest is 'J0000+00_dm_count'"),
        ("[noise.red_noise]\nfrequencies = 2.5", "", "whole number"),
        ("[noise]\nfrequencies = 3", "", "expected a table"),
        ("[noise.red_noise]", "--orf hd", "--orf sets the one common process, but the model has 0"),
        ("[common.a]\n[common.b]", "--gamma 3", "the model has 2"),
        ("start_mjd = 53000\n[common.gw]", "", "give their own first TOA"),
        ("[noise.dm_noise]", "", "'chromatic_index' is missing"),
        ("[common.curn]", "", "'orf' is missing"),
        ("[common.gw]\nspectrum = 'turnover'\nlf0 = 3e-9", "", "is it a log10"),
        ("[common.gw]\nlog10_A = {prior = 'uniform_amplitude', low = 1e-18, high = 1e-11}", "", "is it a log10"),
        ("[common.gw]\nspectrum = 'table'\nhertz = [2, 30]\npsd = [1, 1]", "", "give it in Hz"),
        ("[common.gw", "", "not valid TOML"),
        ("", "", "the model has no process"),
        (None, "--orf none --common-freqs 3", "--orf none leaves none"),
        (None, "--spectrum free --gamma 3", "a free spectrum has none"),
        (None, "--orf monopole --form standardized", "nearly singular"),
    ],
)
def test_refusals(loglike, config, flags, message):
    assert message in loglike(config, flags)


def test_epta_matches_enterprise(loglike, shared):
    reference = json.loads((shared / "reference/enterprise_likelihoods.json").read_text())["epta_hd_dm"]
    values = loglike((EXAMPLES / "epta_dr2.toml").read_text(), "", reference["points"], shared / "data/epta_dr2")
    np.testing.assert_allclose(values, reference["log_likelihood_ratio"], rtol=0, atol=0.01)


def test_the_manual_gives_one_model_both_ways(tmp_path):
    manual = (EXAMPLES.parent / "docs/models.md").read_text()
    python, toml = (re.search(f"```{language}\n(.*?)```", manual, re.DOTALL)[1] for language in ("python", "toml"))
    (tmp := tmp_path / "example.py").write_text(python)
    names = ["J1713+0747", "J1909-3744", "B1855+09"]
    pulsars = [awkward_pulsar(i, name) for i, name in enumerate(names)]
    from_file = pta.build_model(pulsars, processes_from(tomllib.loads(toml), pulsars, tmp_path))
    from_library = pta.build_model(pulsars, runpy.run_path(str(tmp))["processes"])
    assert from_file.priors == from_library.priors
    np.testing.assert_array_equal(from_file.frequencies, from_library.frequencies)
