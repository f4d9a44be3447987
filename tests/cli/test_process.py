"""The command as a process: how it starts, and what reaches its standard error."""

import os
import signal
import subprocess
import sys
import tomllib
import warnings

import pytest

import ptadensity as pta
from ptadensity.cli import main, xla_log
from tests.test_package import ROOT

STARS = "*" * 32
BANNER = f"\n{STARS}\n[Compiling module jit_step for CPU] Very slow compile? If you want to file a bug, ...\n{STARS}\n"
ALARMS = (
    f"E0101 12:00:00.000000     123 slow_operation_alarm.cc:73] {BANNER}"
    f"E0101 12:00:09.000000     120 slow_operation_alarm.cc:140] The operation took 2m9.1s\n{BANNER}"
)


def test_the_module_runs_beside_a_users_samplers_and_gives_the_projects_version(tmp_path):
    for name in ("samplers", "blackjax"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('the wrong one')")
    command = [sys.executable, "-m", "ptadensity", "--version"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=200)
    assert (done.stdout, done.stderr) == (f"ptadensity {pta.__version__}\n", "")
    assert pta.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]


def test_only_the_alarms_are_dropped_even_from_a_process_that_dies():
    before, after = "E0101 12:00:00.000000 1 cuda_dnn.cc:5] a real error\n\n", f"out of memory\n{STARS}\nlast words"
    script = f"""
import os, runpy, sys
with runpy.run_path({xla_log.__file__!r})["without_slow_compile_alarms"]():
    print("progress", file=sys.stderr)
    os.write(2, {(before + ALARMS + after).encode()!r})
    os.kill(os.getpid(), {signal.SIGKILL.value})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, "progress\n" + before + after)


def test_a_warning_is_shown_once_wherever_it_comes_from(monkeypatch, capsys):
    def execute(argv):
        warnings.warn("odd data", pta.InputWarning, stacklevel=1)
        warnings.warn("odd data", pta.InputWarning, stacklevel=2)
        warnings.warn("odd noise", pta.InputWarning, stacklevel=1)
        return 0

    monkeypatch.setattr(main, "_execute", execute)
    assert main.main([]) == 0
    assert capsys.readouterr().err == "ptadensity: warning: odd data\nptadensity: warning: odd noise\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_command_that_cannot_be_interrupted_speaks_up_and_still_ends(number):
    """A long call of compiled code stands in for XLA's compiler. Like that, it lets other threads run."""
    program = """if True:
    import hashlib, signal, sys
    from ptadensity.cli import main, signals
    from ptadensity.workflows.inspect import command as inspect
    from samplers.runtime import progress
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner in the background ignores it
    progress.LONGEST_SILENCE = signals.GRACE = 0.3
    inspect.execute = lambda arguments: hashlib.pbkdf2_hmac("sha256", b"", b"", 10**9)
    sys.argv[1:] = ["inspect", "data"]
    main.main()
    """
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline() == "still working ...\n"
            process.send_signal(number)
            assert process.wait(timeout=4) == 128 + number
            assert "--resume" in process.stderr.read()
        finally:
            process.kill()


def test_ctrl_c_ends_a_command_that_is_still_importing():
    """The finder stands in for a package that catches every exception while it is imported."""
    program = """if True:
    import contextlib, signal, sys
    from _ptadensity_command import command
    signal.signal(signal.SIGINT, signal.default_int_handler)
    class Finder:
        def find_spec(*arguments):
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    sys.meta_path.insert(0, Finder())
    command()
    """
    done = subprocess.run([sys.executable, "-c", program, "--version"], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGINT, "", "")
