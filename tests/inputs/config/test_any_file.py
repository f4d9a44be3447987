"""Whatever can be typed in a model, noise or points file gives a result, or one line that names the cause."""

import subprocess
import tomllib
import warnings

import pytest
import tomli_w
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.cli.main import main
from tests.arrays import banded_pulsar, write_folder
from tests.commands import command, refusal

PULSARS = [banded_pulsar(i, name, epochs=8) for i, name in enumerate("AB")]
MODEL = tomllib.loads("""
form = "collapsed"
equad = { A = "t2" }
lone_ecorr = false
pulsars = ["A", "B"]
ignore_noise_keys = ["*ecorr"]
distances = { A = 1.0, B = { prior = "parallax", value = 1.0, error = 0.1 } }
selections.low = { radio_frequencies = [0, 960], mjd = [50000, 60000], backend = ["old", "new"] }
white = [{ efac = { prior = "truncated_normal", mean = 1, sigma = 0.1, low = 0.5, high = 2 }, equad = -7, by = "backend", ecorr_by = { low = "low" }, pulsars = ["A"] }]
noise.red_noise = { frequencies = { A = 3, default = 2 }, span = "pulsar", gamma = { prior = "fixed", values = { A = 3, B = 4 } } }
noise.dm_gp = { cadence_days = 900, spacing = "log", highest_frequency = 3e-8, convention = "temponest", selection = { not = "low" } }
noise.free = { chromatic_index = { prior = "uniform", low = 1, high = 3 }, spectrum = "free", frequencies = [1e-8, 2e-8], pulsars = ["B"] }
noise.steps = { kernel = "ridge", chromatic_index = 2, knot_days = 400 }
noise.gp_sw = { frequencies = 2, gamma = 1 }
common.gw = { frequencies = 2, orf = { type = "legendre", degree = 1 }, log10_A = { prior = "table", points = [-18, -14, -11], density = [1, 2, 1] } }
common.sky = { frequencies = 1, orf = { type = "anisotropic", basis = "pixels", nside = 1 }, span = 4e8, inter_frequency = true, cutoff = 0.2 }
common.clock = { frequencies = 1, orf = { type = "matrix", pulsars = ["A", "B"], values = [[1, 0.5], [0.5, 1]] }, spectrum = "turnover", kappa = 2, pulsars = ["A"] }
signal.cw = { pulsar_term = true, reference_mjd = 53000, log10_fgw = { prior = "uniform", low = -8.5, high = -8 } }
signal.n_earth = { edges = [50000, 56000, 60000] }
pulsar.A = { equad = "tn", noise = { red_noise = { gamma = 2 } }, signal = { dip = { t0 = 55000, index = 2 } }, white = { ecorr = "off" } }
""")  # noqa: E501
NUMBERS = [0, -1, 1, 2, 0.5, 10**9, 2**63, -(2**63), 10**300, 1e308, -1e308, 1e-308, 1e30, float("inf"), float("nan")]
WORDS = st.sampled_from(["", "A", "default", "prior", "type", "low", "not", "hd", "off", "uniform", "pulsar", "\x00"])
VALUES = st.recursive(
    st.sampled_from(NUMBERS) | st.booleans() | WORDS | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


def places(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [path, *(place for key, child in children for place in places(child, (*path, key)))]


def with_value(tree, path, value):
    if not path:
        return value
    changed = tree.copy()
    changed[path[0]] = with_value(tree[path[0]], path[1:], value)
    return changed


def describe(model, path):
    path.write_text(tomli_w.dumps(model))
    with warnings.catch_warnings(action="ignore"):
        return pta.read_model_file(path, PULSARS).describe()


def test_the_unchanged_file_is_sound(tmp_path):
    assert "gp_sw" in describe(MODEL, tmp_path / "model.toml")


@settings(max_examples=200)
@example(place=("white", 0, "pulsars"), value=0)
@example(place=("noise", "dm_gp", "cadence_days"), value=1e-308)
@given(place=st.sampled_from(places(MODEL)[1:]), value=VALUES)
def test_any_value_anywhere(tmp_path_factory, place, value):
    try:
        assert describe(with_value(MODEL, place, value), tmp_path_factory.getbasetemp() / "any.toml")
    except pta.InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("value", "cause"),
    [("9" * 5000, "308 digits"), ("9" * 400, "308 digits"), ("[" * 300 + "]" * 300, "nested"), ("[" * 10**5, "nested")],
    ids=["digits", "large", "deep", "deeper"],
)
def test_numbers_and_nesting_in_each_kind_of_file(value, cause, tmp_path, capsys):
    data, text = write_folder(PULSARS, tmp_path / "data"), tmp_path / "file"
    text.write_text(f"noise.red_noise.frequencies = {value}")
    assert cause in refusal(capsys, "inspect", data, "--config", text)
    text.write_text(f'{{"A_old_efac": {value}}}')
    assert cause in refusal(capsys, "inspect", data, "--noise", text)
    assert cause in refusal(capsys, "loglike", data, "--params", text)


@pytest.mark.parametrize("efac", [1e308, 1e-308])
def test_noise_values_that_overflow(efac):
    with pytest.raises(pta.InputError, match="too far from any real value"):
        pta.reduce(pta.as_pulsars(PULSARS[:1], noise={"A_efac": efac}))


def test_a_size_that_would_not_fit(tmp_path):
    assert main(["simulate", "--pulsars", "12", "--years", "3", "--out", str(tmp_path / "data")]) == 0
    flags = ["--common-freqs", 2000, "--params", tmp_path / "data/truth.json", "--quiet"]
    limited = ["bash", "-c", 'ulimit -v 8388608; exec "$@"', "-", *command("loglike", tmp_path / "data", *flags)]
    done = subprocess.run(limited, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "44,000 correlated coefficients needs 28.8 GiB" in done.stderr and "Traceback" not in done.stderr
