"""The benchmarks still run, at the smallest sizes, and keep to the public names."""

import ast
import importlib
import json
import pkgutil
import subprocess
import sys

import jax
import numpy as np
import pytest

import ptadensity as pta
import samplers
from bench import ablation, calibration, catalogue, figures, plain, reduction
from bench.data import inner_products
from tests import dense
from tests.arrays import awkward_array
from tests.test_package import ROOT

MODULES = sorted(path.relative_to(ROOT / "bench").with_suffix("").as_posix() for path in ROOT.glob("bench/**/*.py"))
SHARED_CODE = {  # that has one implementation, in the packages
    "accelerator/parts": "samplers.sweeping.run",
    "timing": "ptadensity.workflows.bench.benchmarking",
    "peers/prometheus_run": "samplers.convergence.diagnostics",
    "peers/white_noise": "samplers.convergence.diagnostics",
}
PUBLIC = {"pta": {*pta.__all__, "__file__", "analysis"}, "samplers": set(samplers.__all__)}


def nodes_of(module):
    return list(ast.walk(ast.parse((ROOT / f"bench/{module}.py").read_text(encoding="utf-8"))))


@pytest.mark.parametrize("module", MODULES)
def test_it_imports_and_needs_nothing_beside_the_repository(module):
    importlib.import_module(f"bench.{module}".replace("/", "."))
    assert not [node.value for node in nodes_of(module) if isinstance(node, ast.Constant) and "../" in str(node.value)]


@pytest.mark.parametrize("module", [name for name in MODULES if name != "__main__"])
def test_only_public_names_are_used(module):
    """`python -m bench` alone is left out: it takes the flags of the command line, and so its parser."""
    manual = "".join((ROOT / f"docs/{page}.md").read_text(encoding="utf-8") for page in ("library", "notation"))
    for node in nodes_of(module):
        if isinstance(node, ast.ImportFrom) and node.module != SHARED_CODE.get(module):
            assert not node.module.startswith(("ptadensity", "samplers")), node.module
        if isinstance(node, ast.Import):
            assert not [alias.name for alias in node.names if alias.name.startswith(("ptadensity.", "samplers."))]
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            if node.value.id in PUBLIC:
                assert node.attr in PUBLIC[node.value.id]
            if node.value.id == "model":
                assert f"`{node.attr}" in manual or f"model.{node.attr}" in manual, node.attr


@pytest.mark.parametrize("mechanism", ablation.MECHANISMS.values(), ids=ablation.MECHANISMS)
def test_the_ablation_finds_what_it_switches_off(mechanism):
    original = pkgutil.resolve_name(mechanism.name)
    with ablation.switched_off(mechanism):
        assert pkgutil.resolve_name(mechanism.name) is not original
    assert set(mechanism.cases) <= set(ablation.CASES)


def test_a_gradient_is_timed_against_the_yardstick(tmp_path):
    """As a process, since it confines itself to one core."""
    pta.save_reduction(pta.reduce(awkward_array(3)[::2]), tmp_path / "array.npz")
    script = "from bench import gradients, plain; plain.YARDSTICK_PULSARS, gradients.SQUARE = 2, 64; gradients.main()"
    arguments = [tmp_path / "array.npz", "--forms", "collapsed", "--dtypes", "float32"]
    found = json.loads(subprocess.check_output([sys.executable, "-c", script, *arguments], cwd=ROOT, timeout=300))
    assert found["densities"]["collapsed, float32"]["yardsticks"][1] > 0
    assert found["densities"]["collapsed, float32"]["product_flops"] > 2 * 60**3 / 3  # two factorizations, at least
    assert len(figures.gradient(found).axes[0].get_yticklabels()) == 2


def test_the_yardstick_is_the_posterior():
    """It is Gaussian in z with a unit covariance if the pulsars are independent, as a lone one is."""
    pulsars = awkward_array(1)
    with jax.enable_x64():
        logdensity, start = plain.plain_density(pta.reduce(pulsars))
        offsets = []
        for logit in (-0.5, 0.2, 0.9):
            position = jax.tree.map(lambda x, logit=logit: np.full(x.shape, logit), start)
            matrix, phi = dense.ng15_like(pulsars, plain.physical(position), 30, 14)
            log_prior = 4 * np.log(0.25 / np.cosh(logit / 2) ** 2) - 60 * logit**2 / 2
            expected = dense.log_ratio(pulsars, matrix @ phi @ matrix.T) + log_prior
            offsets.append(float(jax.jit(logdensity)(position)) - expected)
    np.testing.assert_allclose(offsets, 0, atol=1e-5)


def test_other_bases_are_refused_where_the_default_is_assumed():
    with pytest.raises(pta.InputError, match="default model"):
        inner_products(pta.reduce(awkward_array(3)[::2], [pta.dm_noise(frequencies=2)]))


def test_the_catalogue_builds(tmp_path):
    pulsars = awkward_array(3)[::2]
    for name, processes in catalogue.PROCESSES.items():
        assert pta.reduce(pulsars, processes()).roots[0].shape[1] >= 60, name
    pta.save_reduction(pta.reduce(pulsars), tmp_path / "array.npz")
    assert catalogue.build("curn", tmp_path / "array.npz", every=2).pulsars == (pulsars[0].name,)


def test_repeated_toas_make_their_own_epochs():
    (pulsar,) = awkward_array(1)
    noise = [pta.red_noise(frequencies=3, span=4e8)]
    once, thrice = (pta.reduce([reduction.repeated(pulsar, copies)], noise).roots[0] for copies in (1, 3))
    np.testing.assert_allclose(thrice, np.sqrt(3) * once, atol=1e-4 * once.max())


def test_the_calibration_resumes_and_judges(tmp_path, monkeypatch, capsys):
    """With ranks from a generator in place of the samplers', which take minutes."""
    seeds = []

    def ranks_in_array(seed, cases):
        seeds.append(seed)
        random = np.random.default_rng(seed)
        tops = {"NUTS": 50, "control": 35}
        return {f"{case}, {name}": random.integers(0, top, 9).tolist() for case in cases for name, top in tops.items()}

    monkeypatch.setattr(calibration, "ranks_in_array", ranks_in_array)
    calibration.collect_ranks(3, tmp_path / "ranks.json")
    with pytest.raises(SystemExit):
        calibration.main(["--out", str(tmp_path)])
    assert "--resume" in capsys.readouterr().err
    assert calibration.main(["--out", str(tmp_path), "--arrays", "100", "--resume"]) == 0
    assert seeds == list(range(1, 101))
    assert (tmp_path / "calibration.png").stat().st_size
