"""The command in a report is parsed as a shell and as the command line would parse it."""

import json
import os
import shlex
import shutil
import subprocess
import tomllib
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptadensity._base.errors import InputWarning
from ptadensity.cli.main import main
from ptadensity.workflows.compare import command as compare
from ptadensity.workflows.demo import command as demo
from ptadensity.workflows.run import command as run
from ptadensity.workflows.run.repeating import repetition_of, shell_word
from ptadensity.workflows.shared.flags.model import select
from ptadensity.workflows.shared.invocation import invocation_record
from tests import RELEASED
from tests.workflows.report.pages import MODEL, invocation, report_of, write_run

OLD = RELEASED / "c937e92"


@pytest.fixture
def parsed(monkeypatch):
    def parse(words):
        seen = []
        for module in (run, compare, demo):
            monkeypatch.setattr(module, "execute", lambda arguments: seen.append(arguments) or 0)
        assert main(words) == 0
        return seen[0]

    return parse


def words_in(page):
    program, *words = shlex.split(page.texts["command"][0])
    assert program == "ptadensity"
    return words


@given(st.lists(st.text("a '\"$`\\*;&|<>#~!(\n\t\r\udcff\N{GREEK SMALL LETTER ALPHA}", max_size=6), min_size=1))
def test_bash_reads_back_any_words(words):
    line = " ".join(map(shell_word, ["printf", r"%s\0", *words]))
    printed = subprocess.run(["bash", "-c", line], capture_output=True, check=True)
    assert printed.stdout.split(b"\0")[:-1] == [os.fsencode(word) for word in words]


def test_a_recorded_command_comes_back_with_a_new_folder_and_its_machines_choices(tmp_path, parsed):
    given = ["run", "it's $HOME", "--ignore-noise-keys", "*ecorr*", "--out=my run/", "--resume", "--gamma", "13/3"]
    first = parsed([*given, "--coordinator", "host:1", "--processes", "2", "--process-id", "0", "--figures", "pdf"])
    write_run(tmp_path, **invocation_record(first.invocation))
    again = parsed(words_in(report_of(tmp_path)))
    flags = vars(again).keys() - {"invocation", "execute"}
    changed = {key: getattr(again, key) for key in flags if getattr(again, key) != getattr(first, key)}
    cluster = dict.fromkeys(["coordinator", "processes", "process_id"])
    assert changed == {"out": Path("my run-again"), "resume": False, "sampler": "sweeps", "chains": 2, **cluster}


def test_flags_go_before_the_end_of_the_flags(parsed):
    words = repetition_of({"invocation": invocation("run", "--out", ".", "--", "-x")}, [], Path()).words
    assert (parsed(words).data, parsed(words).out) == (Path("-x"), Path("again"))


def test_the_command_line_records_its_warnings(monkeypatch):
    def execute(arguments):
        for _ in range(2):
            warnings.warn("an odd EFAC", InputWarning, stacklevel=1)
        return invocation_record(arguments.invocation)["invocation"]["warnings"]

    monkeypatch.setattr(demo, "execute", execute)
    assert main(["demo", "--out", "x"]) == ["an odd EFAC"]


def test_an_earlier_releases_run_gets_its_figures_and_a_command_for_the_same_model(tmp_path, monkeypatch, parsed):
    monkeypatch.chdir(shutil.copytree(OLD, tmp_path / "copy"))
    page = report_of("run")
    assert "NOT CONVERGED" in page.texts["verdict bad"][0]
    assert len(page.images) == 2
    arguments = parsed(words_in(page))
    arguments.config.write_text(page.texts["pre"][0])
    settings = json.loads(Path("run/summary.json").read_text())["settings"]
    assert select(arguments).config == settings["model"] | {"form": "collapsed"}
    for key in ("chains", "warmup", "min_draws", "max_draws", "target_acceptance"):
        assert getattr(arguments, key) == settings[key]
    assert (arguments.data, arguments.sampler, arguments.out) == (Path("reduction.npz"), "nuts", Path("run-again"))


def test_commands_for_the_librarys_comparison_and_an_old_demo_and_none_for_a_users_function(parsed):
    def summary(command, model):
        settings = {"command": command, "model": model, "data": None, "float64": True, "chains": 1, "particles": 60}
        return {"settings": settings, "sampler": "smc", "seed": 5, "pulsars": ["J1"]}

    runs = [summary("compare", MODEL), summary("compare", {"noise": {"red_noise": {"pulsars": None}}})]
    words, _, files = repetition_of({}, runs, Path("both"))
    arguments = parsed(words)
    assert (arguments.data, arguments.particles, arguments.float64, arguments.chains) == (Path("DATA"), 60, True, None)
    assert [tomllib.loads(files[str(path)]) for path in arguments.config] == [
        MODEL | {"pulsars": ["J1"]},
        {"noise": {"red_noise": {}}, "pulsars": ["J1"]},
    ]
    assert parsed(repetition_of({}, [summary("demo", None)], Path("demo")).words).seed == 5
    assert repetition_of({}, [summary("run", None)], Path("mine")).words == []
