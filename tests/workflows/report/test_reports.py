import base64
import html
import json
import math
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.compare.folder import write_comparison
from ptadensity.workflows.noise.folder import StoredFit, record_job, write_noise_folder
from ptadensity.workflows.noise.result import PulsarFit
from ptadensity.workflows.shared.pages.markup import code, element, paragraph
from ptadensity.workflows.shared.pages.model_words import model_in_words
from ptadensity.workflows.shared.pages.values import other_keys, resolved
from tests.commands import refusal
from tests.made_up_run import RUN
from tests.workflows.report.pages import MARKUP, MODEL, Page, invocation, report_of, write_json, write_png, write_run

WORDS = st.text("<>&\"'/=a ;#", min_size=1, max_size=6).map(lambda text: f"x{text}x")
NESTED = st.recursive(WORDS, lambda x: st.lists(x, max_size=10) | st.dictionaries(WORDS, x, max_size=3), max_leaves=12)


def test_a_run_has_its_verdict_warnings_numbers_and_figures(tmp_path):
    write_run(tmp_path, problems=["a slow chain."], invocation=invocation("run", "x", warnings=["an odd EFAC"]))
    write_png(tmp_path / "mine.png")
    (tmp_path / "notes.png").write_text("private")
    with pytest.warns(pta.InputWarning, match=r"notes\.png is left out"):
        page = report_of(tmp_path)
    assert page.texts["verdict care"] == ["Converged: 2 chains of 20 draws, 0 divergences.There are 2 warnings, below."]
    assert page.texts["li"][:2] == ["a slow chain.", "an odd EFAC"]
    for name, draws in RUN.draws.items():
        (row,) = [row.split("|") for row in page.texts["tr"] if row.startswith(f"{name}|")]
        expected = np.quantile(draws, [0.5, 0.05, 0.95])
        np.testing.assert_allclose(np.array(row[1:4], float), expected, rtol=0, atol=0.02 * draws.std())
        assert row[-1] == RUN.priors[name]
    assert len(page.images) == 3
    assert base64.b64decode(page.images[-1].partition(",")[2]) == (tmp_path / "mine.png").read_bytes()


@pytest.mark.parametrize(
    ("record", "mood"),
    [({}, "good"), ({"converged": False}, "bad"), ({"sampler": "vi", "pareto_k": 0.3}, "care")],
)
def test_only_exact_converged_draws_are_called_good(tmp_path, record, mood):
    write_run(tmp_path, **record)
    page = report_of(tmp_path)
    assert ("NOT CONVERGED" in page.texts[f"verdict {mood}"][0]) == (mood == "bad")
    assert "were not recorded" in page.text


def test_the_model_in_words():
    model = {
        "common": {"gw": {"gamma": 4.25}, "clock": {"orf": "monopole", "spectrum": "free", "frequencies": 3}},
        "noise": {"dm_gp": {"pulsars": ["J1"], "gamma": {"prior": "uniform", "low": 0, "high": 5}}},
        "signal": {"drop": {"type": "dip", "pulsar": "J1", "t0": 57510.125}},
    }
    assert Page(model_in_words(model)).texts["li"] == [
        "gw: a process common to all pulsars, with a power-law spectrum on 14 frequencies and Hellings-Downs "
        "correlations. It has gamma = 4.25.",
        "clock: a process common to all pulsars, with a free spectrum on 3 frequencies and monopole correlations.",
        "dm_gp: dispersion-measure noise in J1, with a power-law spectrum on 30 frequencies. It has gamma = "
        "uniform(low = 0, high = 5).",
        "drop: an exponential dip in J1. It has t0 = 57510.125.",
        "The white noise is fixed.",
    ]


@pytest.mark.parametrize(
    ("value", "words"),
    [(200.0, "Bayes factor: 200 ± 20"), (0.01, "favours the second"), (1.1, "neither"), (math.nan, "No Bayes factor")],
)
def test_a_comparison(tmp_path, monkeypatch, value, words):
    monkeypatch.setattr("ptadensity.workflows.compare.report.shared_names", lambda runs: ["gw_slope"] * (value > 100))
    other = {"common": {"gw": {"orf": "curn"}}}
    runs = write_run(tmp_path / "model", MODEL, "compare"), write_run(tmp_path / "against", other, "compare")
    failures = ("no overlap.",) * math.isnan(value)
    factor = pta.BayesFactor(
        log_value=math.log(value), log_error=0.1, method="smc", failures=failures, problems=failures, runs=runs
    )
    write_comparison(factor, tmp_path, {}, [run.record["settings"] for run in runs], replace=False)
    page = report_of(tmp_path)
    assert words in page.texts["verdict bad" if failures else "verdict good"][0]
    assert page.text.index("Hellings-Downs") < page.text.index("The second model") < page.text.index("no correlations")
    assert len(page.images) == 4 + (value > 100)


def test_a_noise_fit(tmp_path):
    factors = {"dm_gp": {"value": 250.0, "error": None, "kept": True}}
    good = PulsarFit(90, True, None, {"J1_efac": 1.25}, 1.01, 0, 812.0, ["efac is odd"], (), factors)
    fit = pta.NoiseFit(pulsars={"J1": good, "J2": PulsarFit(failure="cut short")})
    write_run(tmp_path / "J1", {"noise": {"red_noise": {}}, "white": [{}]}, "noise")
    write_png(tmp_path / "J1/whitened.png")
    record_job(tmp_path / "J1", StoredFit(good, {"invocation": None, "settings": {}}), None)
    record = {"point": "maximum", "seed": 0, "data": None, "noise": None, "invocation": None}
    write_noise_folder(tmp_path, fit, record, None)
    page = report_of(tmp_path)
    assert page.texts["verdict bad"][0].startswith("NOT CONVERGED: 1 of 2 pulsars.")
    rows = {"J1|90|converged|812|1.010|efac is odd", "J2|FAILED|cut short", "J1|dm_gp|> 250|kept", "J1_efac|1.25"}
    assert rows < set(page.texts["tr"])
    assert (len(page.images), "command" in page.texts) == (2, False)


def test_the_optimal_statistic_alone_or_beside_its_run(tmp_path):
    numbers = {"orf": "hd", "snr": 4.981, "draws": 1, "p_value": None, "p_value_gx2": 1.9e-4}
    write_json(tmp_path / "optstat.json", numbers | {"binned": {"angle": [10.0, 90.0], "correlation": [3e-30, None]}})
    page = report_of(tmp_path)
    assert "4.98 for Hellings-Downs" in page.texts["verdict neutral"][0]
    assert {"angle|correlation", "10|3e-30", "p_value_gx2|0.00019"} < set(page.texts["tr"])
    write_run(tmp_path)
    write_json(tmp_path / "optstat.json", numbers | {"hd": {"snr": 2.95}, "dipole": {"snr": 1.15}, "other": {"snr": 9}})
    page = report_of(tmp_path)
    assert "is 2.95 for Hellings-Downs correlations; 1.15 for dipole correlations." in page.texts["verdict neutral"][0]
    assert "verdict good" in page.texts


def test_figures_of_several_workflows_in_one_folder_have_their_captions_and_order(tmp_path):
    write_run(tmp_path)
    for name in ("a.png", "corner_cw.png", "optstat.png", "whitened.png"):
        write_png(tmp_path / name)
    assert report_of(tmp_path).texts["figcaption"] == [
        "whitened.png: The residuals, whitened by the fitted noise.",
        "corner.png: The posterior of the main parameters.",
        "corner_cw.png: The posterior of one signal.",
        "trace.png: Each chain's draws in turn.",
        "optstat.png: The correlations of the pairs of pulsars.",
        "a.png",
    ]


def test_dropout_and_a_check_of_unknown_keys(tmp_path):
    origin = write_run(tmp_path / "run", invocation=invocation("dropout", "x", "--out", "d")).record["settings"]
    numbers = {"factors": {"J1": 0.5, "J2": 12.0, "J3": None}, "errors": {"J1": 0.01, "J2": 1.5, "J3": None}}
    write_json(tmp_path / "summary.json", {**origin, "command": "dropout", "converged": True, **numbers})
    page = report_of(tmp_path)
    assert "above 1 in 1 of 3 pulsars" in page.texts["verdict good"][0]
    assert page.texts["tr"][1:4] == ["J2|12.0|1.5", "J1|0.500|0.01", "J3"]
    assert page.texts["command"] == ["ptadensity dropout x --out d-again"]
    assert "Hellings-Downs" in page.text
    write_json(tmp_path / "c/summary.json", {"command": "campaign", "rates": [{"level": 0.05, "rate": 0.048}]})
    write_png(tmp_path / "c/any.png")
    page = report_of(tmp_path / "c")
    assert ("0|0.05|0.048" in page.texts["tr"], len(page.images)) == (True, 1)


def leaves(value):
    if isinstance(value, dict | list):
        return [leaf for each in (value.values() if isinstance(value, dict) else value) for leaf in leaves(each)]
    return [value]


@given(st.dictionaries(WORDS, NESTED, max_size=3))
def test_any_json_is_shown_whole_and_as_text(content):
    text = Page(element("body", other_keys(content))).text
    assert [leaf for leaf in leaves(content) if leaf not in text] == []


@given(st.text(st.characters(exclude_categories=())))
def test_any_text_can_be_written_and_stays_text(text):
    markup = paragraph(code(text))
    (shown,) = Page(markup.encode().decode()).texts["code"]
    assert shown == text if text.isprintable() else shown.replace("\n", "").isprintable()


@given(st.floats(-1e12, 1e12), st.floats(1e-20, 1e6))
def test_a_quantile_is_shown_to_a_hundredth_of_its_interval(value, width):
    assert abs(float(resolved(value, width)) - value) <= max(0.01 * width, 1e-12 * abs(value))


def test_only_a_report_is_replaced_and_slips_are_named(tmp_path, capsys):
    assert "is not a folder" in refusal(capsys, "report", tmp_path / "none")
    assert "holds no results" in refusal(capsys, "report", tmp_path)
    (tmp_path / "checkpoint.npz").touch()
    assert "has not finished" in refusal(capsys, "report", tmp_path)
    for summary, message in (({}, "not the summary"), ({"command": "noise"}, "damaged")):
        write_json(tmp_path / "summary.json", summary)
        assert message in refusal(capsys, "report", tmp_path)
    write_json(tmp_path / "summary.json", {"command": "campaign", "format_version": 2})
    assert "newer" in refusal(capsys, "report", tmp_path)
    write_run(tmp_path)
    assert "is a folder" in refusal(capsys, "report", tmp_path, "--out", tmp_path)
    assert "is no report" in refusal(capsys, "report", tmp_path, "--out", tmp_path / "summary.json")
    assert json.loads((tmp_path / "summary.json").read_text())["converged"]
    assert [main(["report", str(tmp_path)]) for _ in range(2)] == [0, 0]


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_chromium_the_figures_load_and_a_users_markup_is_text(tmp_path):
    """A page beside the report frames it, and writes down what the browser has made of it."""
    folder = tmp_path / "<i>&"
    called = invocation("run", MARKUP, warnings=[MARKUP])
    write_run(folder, {"common": {MARKUP: {"orf": "hd"}}}, problems=[f"{MARKUP}."], invocation=called)
    write_png(folder / '"><b>.png')
    pta.write_report(folder, tmp_path / "report.html")
    (tmp_path / "probe.html").write_text("""<pre></pre><iframe src="report.html" onload="
        const page = this.contentDocument;
        document.querySelector('pre').textContent = JSON.stringify({
            title: page.title,
            widths: [...page.images].map(image => image.naturalWidth),
            foreign: page.querySelectorAll('script, b, i').length,
            loaded: this.contentWindow.performance.getEntriesByType('resource').length,
            styled: getComputedStyle(page.querySelector('.verdict')).borderLeftWidth,
            warnings: [...page.querySelectorAll('li')].slice(0, 2).map(item => item.textContent),
        })"></iframe>""")
    flags = ["--headless", "--disable-gpu", "--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium has none for root
    done = subprocess.run(["chromium", *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, timeout=120)
    found = re.search("<pre>(.+?)</pre>", done.stdout.decode())
    assert found, done.stderr.decode()
    assert json.loads(html.unescape(found[1])) == {
        "title": "Run: <i>&",
        "widths": [3, 3, 3],
        "foreign": 0,
        "loaded": 0,
        "styled": "6px",
        "warnings": [f"{MARKUP}.", MARKUP],
    }
