"""The table of a run's options agrees with the library's signatures and with the commands' flags."""

import inspect
from argparse import ArgumentParser
from dataclasses import asdict

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.workflows.run.flags import add_sampling_options, run_options
from ptadensity.workflows.run.sampling.options import FLAG_FIELDS, RunOptions

CHOSEN = {
    "seed": 3,
    "sampler": "nuts",
    "device": "cpu",
    "chain_method": "vectorized",
    "resume": True,
    "checkpoint_every": 7,
    "chains": 5,
    "warmup": 11,
    "min_draws": 13,
    "max_draws": 17,
    "target_acceptance": 0.9,
    "particles": 60,
    "start": "prior",
}


def options_of(*words):
    parser = ArgumentParser()
    add_sampling_options(parser)
    return run_options(parser.parse_args(["--out", "x", *words]))


def test_every_flag_reaches_its_field():
    assert CHOSEN.keys() == {"seed", *FLAG_FIELDS}
    words = [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}") for name, value in CHOSEN.items()]
    assert options_of(*words, "--quiet", "--figures=pdf") == RunOptions(**CHOSEN, progress=False, figures=["pdf"])


@pytest.mark.parametrize(
    ("name", "lacking"), [("run", ()), ("compare", ()), ("fit_noise", ("target_acceptance", "particles", "start"))]
)
def test_the_library_has_the_flags_names_and_defaults(name, lacking):
    """Its arguments are picked by name, so one that was spelled otherwise would be ignored."""
    parameters = inspect.signature(getattr(pta.analysis, name)).parameters
    assert asdict(options_of()).keys() - parameters.keys() == {"alone", "invocation", *lacking}
    assert RunOptions.from_arguments({key: each.default for key, each in parameters.items()}) == options_of()


def test_numpys_numbers_become_pythons():
    options = RunOptions(seed=np.int64(1), chains=np.int32(2), target_acceptance=np.float32(0.5), progress=False)
    assert [type(each) for each in (options.seed, options.chains, options.target_acceptance)] == [int, int, float]


@pytest.mark.parametrize(("seconds", "message"), [(None, "must be a finite number"), (-1, "cannot be -1")])
def test_checkpoints_need_an_interval(seconds, message):
    with pytest.raises(pta.InputError, match=message):
        RunOptions(seed=0, checkpoint_every=seconds, progress=False)
