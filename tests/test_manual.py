"""The manual's code runs, on small stand-ins for the NANOGrav data, and what it names exists."""

import ast
import inspect
import json
import re
import runpy
import shlex
import sys
import tomllib
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import ptadensity as pta
import samplers
from ptadensity import plots
from ptadensity._base.pytrees import value_key
from ptadensity.cli.main import MODULES, main
from ptadensity.inputs.config.white import white_from
from tests import dense
from tests.arrays import awkward_pulsar, write_folder
from tests.test_package import ROOT

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
NAMES = ("J0437-4715", "J1745+1017", "J1853+1303")
PULSARS = [replace(awkward_pulsar(i, name), distance=(1.2, 0.1)) for i, name in enumerate(NAMES)]
# What each page's Python must leave behind. The README's has its own test.
OUTCOMES = {
    "evidence": lambda x: 0 < x["result"].log_evidence_error < 0.5,
    "extending": lambda x: (
        np.ptp(x["draws"][0]["gw_log10_level"]) > 0 and "J0437-4715_dm_log10_days" in x["model"].priors
    ),
    "library": lambda x: np.all(np.std(x["result"].draws["gw_log10_A"], axis=1) > 0),
    "models": lambda x: is_the_model_of_the_file(x["processes"]),
    "noise-models": lambda x: has_the_priors_of_the_file(x["model"]),
    "notation": lambda x: np.allclose(x["R"].T @ x["y"], notation_overlaps(x["quiet"], x["wave"])),
    "optimal-statistic": lambda x: np.all(np.diff(x["campaign"].detection_probability) > 0),
    "other-codes": lambda x: np.isfinite(x["flat"].log_likelihood(x["x"]) + x["flat"].log_prior(x["x"])),
    "pytrees": lambda x: np.allclose(x["one_by_one"], x["all_at_once"], atol=1e-2) and np.ptp(x["all_at_once"]) > 1,
    "skies": lambda x: x["north"] + x["south"] == pytest.approx(2) and x["sky"].limits[0] < 1 / 9,
    "support": lambda x: set(x["found"].factors) == set(NAMES) and x["of_two"].shape == x["each"].values.shape,
    "white-noise": lambda x: len(x["model"].names[0]["white_efac"]) == 2 and is_white_of_the_file(x["white"]),
    "signals": lambda x: "J0437-4715_distance" in x["model"].priors and "cw_gwphi" not in x["model"].priors,
}


def notation_overlaps(pulsar, wave):
    pulsar = replace(pulsar, residuals=pulsar.residuals + wave, radio_frequencies=np.ones(len(wave)))
    return dense.products(pulsar, dense.basis(pulsar, np.ptp(pulsar.toas), 2))[1]


def is_the_model_of_the_file(processes):
    """The page gives one model in Python and as a model file. Both must have the same priors and likelihood."""
    Path("model.toml").write_text(blocks("models", "toml")[0], encoding="utf-8")
    pulsars = [awkward_pulsar(i, name) for i, name in enumerate(("J1713+0747", "J1909-3744", "J0437-4715"))]
    in_python, in_file = pta.build_model(pulsars, processes), pta.read_model_file("model.toml", pulsars).build()
    assert dict(in_python.priors) == dict(in_file.priors)
    point = in_python.sample_prior(jax.random.key(0))[1:]
    return in_python.log_marginal_likelihood(*point) == pytest.approx(float(in_file.log_marginal_likelihood(*point)))


def has_the_priors_of_the_file(model):
    Path("model.toml").write_text(blocks("noise-models", "toml")[0], encoding="utf-8")
    return dict(model.priors) == dict(pta.read_model_file("model.toml", "ng15").build().priors)


def is_white_of_the_file(part):
    return value_key(white_from(tomllib.loads(blocks("white-noise", "toml")[0]))) == value_key([part])


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("&&", "\n").splitlines()
    return [words[1:] for words in map(partial(shlex.split, comments=True), lines) if words[:1] == ["ptadensity"]]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder holds `ng15`, and the chains stop early."""
    nuts, sweeps, short = samplers.nuts, samplers.sweeps, {"chains": 2, "warmup": 40, "max_draws": 100}
    monkeypatch.setattr(samplers, "nuts", lambda *first, **options: nuts(*first, **options | short, fit_steps=200))
    monkeypatch.setattr(samplers, "sweeps", lambda *first, **options: sweeps(*first, **options | short))
    monkeypatch.chdir(tmp_path)
    write_folder(PULSARS, tmp_path / "ng15")
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if page != "README" and blocks(page, "python")])
def test_python(page, folder):
    pta.save_reduction(pta.reduce(PULSARS), "ng15.npz")
    (folder / "page.py").write_text("".join(blocks(page, "python")), encoding="utf-8")
    assert OUTCOMES[page](runpy.run_path("page.py"))


def test_the_notebook_finds_what_it_injects(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(Image=Path))
    cells = json.loads((ROOT / "docs/first_analysis.ipynb").read_text(encoding="utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    (folder / "notebook.py").write_text("\n".join(code), encoding="utf-8")
    assert runpy.run_path("notebook.py")["run"].summary("gw_log10_A")["median"] == pytest.approx(-14, abs=0.3)
    assert (folder / "background.png").read_bytes().startswith(b"\x89PNG")


def test_tutorial(folder, capsys):
    """It samples three pulsars on two frequencies, which is faster. Such short runs may end as not converged."""
    (folder / "small.toml").write_text("[noise.red_noise]\nfrequencies = 2\n[common.gw]\nfrequencies = 2\n")
    smaller = ["--config", "small.toml", "--pulsars", "SIM0000,SIM0001,SIM0002"]
    for words in takewhile(lambda words: "ng15.npz" not in words, commands("tutorial")):
        samples = words[0] in ("noise", "run", "compare")
        assert main(words + (smaller if samples else smaller[2:] * (words[0] == "reduce"))) in (0, samples)
    printed = capsys.readouterr().out
    prepared, sampled = blocks("tutorial", "text")[:1], blocks("tutorial", "text")[1:]
    assert set("".join(prepared).splitlines()) - {"..."} <= set(printed.splitlines())
    assert set(re.findall(r"\b[a-z_]{4,}\b", "".join(sampled))) <= set(re.findall(r"\w+", printed.lower()))
    for name in re.findall(r"`(\w+/[\w/]+\.\w+)`", text("tutorial")):
        assert (folder / name).stat().st_size
    assert json.loads((folder / "evidence/summary.json").read_text())["bayes_factor"] > 0


def test_every_command_parses(monkeypatch):
    for name, module in MODULES.items():
        monkeypatch.setattr(module, "execute", lambda _: 0)
        assert f"`ptadensity {name} " in text("command-line")
    for page in PAGES:
        for words in commands(page):
            assert main(words) == 0, (page, words)


def public_names():
    public = {name: getattr(pta, name) for name in pta.__all__}
    for module in (pta.analysis, plots, samplers):
        public |= {f"{module.__name__.rpartition('.')[2]}.{name}": getattr(module, name) for name in module.__all__}
    return public


def test_every_public_function_has_an_example():
    """tests/test_docstrings.py runs them."""
    functions = {name: x for name, x in public_names().items() if callable(x) and not inspect.isclass(x)}
    assert [name for name, function in functions.items() if ">>>" not in (function.__doc__ or "")] == []


def test_the_reference_has_every_name_and_argument():
    public = public_names()
    listed = dict(re.findall(r"^\| `([\w.]+)(\(.*?\))?` \|", text("api"), re.MULTILINE))
    assert set(listed) == set(public)
    for name, arguments in listed.items():
        if arguments:
            assert set(re.findall(r"\w+", arguments)) == set(inspect.signature(public[name]).parameters), name


def test_the_equations_have_their_functions():
    rows = re.findall(r"`([\w/]+\.py)`: (.*) \|", text("paper"))
    assert rows
    for file, names in rows:
        tree = ast.parse((ROOT / "ptadensity" / file).read_text(encoding="utf-8"))
        assert set(re.findall(r"\w+", names)) <= {node.name for node in tree.body if hasattr(node, "name")}


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    assert page in ("README", "index") or f"({page}.md)" in text("index")
    assert "../shared" not in text(page), "no reader has that folder"
    for file, anchor in re.findall(r"\]\((?!https:)([\w./-]*)#?([\w-]*)\)", text(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target.stem).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles], (file, anchor)
