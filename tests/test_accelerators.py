"""What a GPU would run: its programs are read as lowered for CUDA, and their arithmetic is done on the CPU."""

from dataclasses import replace
from functools import cache
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import ptadensity as pta
import samplers
from bench import catalogue
from bench.accelerator.lowered import CudaProgram, gradient_program
from ptadensity._base.linalg import lapack
from ptadensity.moves.blocks.audit import host_logdensity
from ptadensity.workflows.bench.benchmarking import quiet_position
from samplers.sweeping.run import example_of_draws
from tests import dense
from tests._base.linalg.test_lapack import lapack_operands
from tests.arrays import awkward_array, awkward_pulsar, banded_pulsar, channelled_pulsar, wideband_pulsar
from tests.platforms import as_on_an_accelerator

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

RED, COMMON = 11, 2  # 22 rows need two bands
USUAL = [pta.red_noise(frequencies=RED), pta.common_process(frequencies=COMMON)]
MEMORY = pta.burst_with_memory(t0=pta.uniform(53400, 54500))


@cache
def simulated(count):
    pulsars = pta.simulate(0, pulsars=count, years=4, cadence_days=20).pulsars
    random = np.random.default_rng(0)
    return [
        replace(
            pulsar,
            radio_frequencies=random.uniform(700, 3000, len(pulsar.toas)),
            noise={**pulsar.noise, **{f"{pulsar.name}_{key}_components": 8 for key in ("red", "dm_gp", "chrom")}},
        )
        for pulsar in pulsars
    ]


@cache
def reduced(count):
    return pta.reduce(simulated(count))


def catalogued(name, count):
    if name == "epta":
        return pta.build_model(simulated(count), catalogue.epta_processes(simulated(count)))
    return pta.build_model(reduced(count), catalogue.PROCESSES[name](), form="split" if name == "split" else None)


def program_of(model):
    return gradient_program(model.unconstrained_logdensity, quiet_position(model))


def assert_batched(small, large):
    for program in (small, large):
        assert program.host_calls == []
        assert program.rounded_products == []
    assert large.serial_depth <= small.serial_depth


def test_the_reader_sees_loops_and_rounded_products():
    """A callback cannot be shown here: without a GPU, JAX refuses to lower one for CUDA."""
    program = CudaProgram(lambda matrices: jax.lax.map(lambda each: each @ each, matrices), jnp.ones((7, 3, 3)))
    assert program.serial_depth == 7 * 3  # in each trip: the product, its storing, and the loop's own count
    assert len(program.rounded_products) == 1


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_no_gradient_gets_deeper_with_more_pulsars(name):
    assert_batched(*(program_of(catalogued(name, count)) for count in (8, 64)))


@pytest.mark.parametrize(
    ("make", "parts"),
    [
        (channelled_pulsar, [pta.white_noise(pulsars=["J0000+00", "J0001+00"]), MEMORY]),
        (channelled_pulsar, [pta.white_noise()]),
        (banded_pulsar, [pta.solar_wind(), pta.kernel_noise("squared_exponential", knot_days=300)]),
    ],
    ids=["signals", "white noise", "dense prior"],
)
def test_nor_with_more_tiles_or_toas(make, parts):
    pulsars = [make(i, f"J000{i}+00", 5 if make is channelled_pulsar else 20) for i in range(7)]
    assert_batched(*(program_of(pta.build_model(pulsars[:count], [*USUAL, *parts])) for count in (3, 7)))


@pytest.mark.parametrize(("form", "limit"), [("collapsed", 130), ("standardized", 200)])
def test_the_depth_of_nanograv(shared, form, limit):
    model = pta.build_model(pta.read(shared / "data/ng15_fourier_products.npz"), form=form)
    assert program_of(model).serial_depth <= limit


def value_and_slopes(model, position):
    value, slopes = jax.jit(jax.value_and_grad(model.unconstrained_logdensity))(position)
    return float(value) + model.log_offset, np.asarray(ravel_pytree(slopes)[0], float)


@pytest.mark.parametrize(
    ("pulsars", "parts", "form"),
    [
        (awkward_array(3), [pta.common_process(orf="monopole", frequencies=2, name="clock"), MEMORY], "collapsed"),
        (awkward_array(3), [pta.kernel_noise("ridge", knot_days=1500)], "standardized"),
        (
            [channelled_pulsar(0, "J0000+00", 5), awkward_pulsar(1, "J0001+00"), wideband_pulsar(2, "J0002+00", 24)],
            [pta.white_noise(pulsars=["J0000+00"]), MEMORY],
            "collapsed",
        ),
    ],
    ids=["signal and monopole", "dense prior", "white noise and wideband"],
)
def test_the_batched_gradient_is_that_of_the_cpu_in_float64(pulsars, parts, form):
    """The other tests hold the CPU's float64 to dense calculations."""
    model = pta.build_model(pulsars, [*USUAL, *parts], form=form)
    position = jax.tree.map(lambda like: np.random.default_rng(0).normal(0.2, 0.2, like.shape), quiet_position(model))
    with as_on_an_accelerator():
        value, slopes = value_and_slopes(model, position)
    with jax.enable_x64():
        exact = pta.build_model(pulsars, [*USUAL, *parts], form=form, dtype=np.float64)
        exact_value, exact_slopes = value_and_slopes(exact, position)
    assert value == pytest.approx(exact_value, abs=0.01)
    assert np.linalg.norm(slopes - exact_slopes) < 1e-3 * np.linalg.norm(exact_slopes)


def test_the_batched_marginal_likelihood_is_the_dense_one():
    pulsars = awkward_array(3)
    model = pta.build_model(pulsars, USUAL)
    eta = {"red_noise_log10_A": np.array([-12.0, -13, -15]), "red_noise_gamma": np.array([6.0, 2, 4])}
    eta |= {"gw_log10_A": -13.5, "gw_gamma": 4.0}
    matrix, phi = dense.ng15_like(pulsars, eta, RED, COMMON)
    with as_on_an_accelerator():
        found = float(model.log_marginal_likelihood(eta, {}))
    assert found == pytest.approx(dense.log_ratio(pulsars, matrix @ phi @ matrix.T), abs=2e-3)


def test_batched_coefficients_are_those_of_the_cpu():
    model = pta.build_model(awkward_array(3), USUAL)
    point = jax.random.key(0), *model.constrain(quiet_position(model))
    with as_on_an_accelerator():
        found = model.coefficients(*point)
    expected = model.coefficients(*point)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


EVERY_CONDITIONAL = [
    *USUAL,
    *(pta.chromatic_noise(index=index, frequencies=2, name=f"index{index}") for index in (1, 2, 4)),
    pta.chromatic_noise(index=pta.uniform(2, 3), frequencies=1),
    pta.kernel_noise("squared_exponential", knot_days=400),
    pta.common_process(frequencies=COMMON, orf="monopole", name="clock"),
    pta.white_noise(),
    MEMORY,
]


@pytest.mark.parametrize("has_slow", [False, pytest.param(True, marks=pytest.mark.long)])
def test_vectorized_sweeps_are_batched_off_the_cpu_and_call_lapack_one_matrix_at_a_time_on_it(has_slow):
    programs = []
    for count in (4, 12) if has_slow else (8, 64):
        model = pta.build_model(simulated(count), EVERY_CONDITIONAL) if has_slow else catalogued("hd", count)
        function, arguments = example_of_draws(model.blocks, chains=4, step_size=0.5)
        with jax.enable_x64():
            programs.append(CudaProgram(function, *arguments))
    assert_batched(*programs)
    with jax.enable_x64():
        assert {len(shape) for shape in lapack_operands(function, *arguments)} == {2}


@pytest.mark.filterwarnings("ignore::ptadensity.ConvergenceWarning")
def test_batched_sweeps_have_the_log_density_of_float64():
    model = pta.build_model(awkward_array(3), [*USUAL, pta.dm_noise(frequencies=2)])
    with as_on_an_accelerator():
        run = pta.analysis.run(model, chain_method="vectorized", chains=2, warmup=4, max_draws=4, progress=False)
    exact = [host_logdensity(model.density, jax.tree.map(itemgetter(i), run.positions)) for i in range(8)]
    np.testing.assert_allclose(run.statistics["lp"].ravel(), exact, atol=1e-3)


@pytest.mark.long
def test_the_batched_conditionals_are_those_of_the_density(monkeypatch):
    """LAPACK itself still takes one matrix at a time, as so many batched calls would deadlock the CPU."""
    monkeypatch.setattr(lapack, "by_platform", lambda *arguments, cpu, accelerator: cpu(*arguments))
    model = pta.build_model(simulated(3), EVERY_CONDITIONAL)
    with as_on_an_accelerator():
        assert samplers.check(model.blocks, jax.random.key(0), logdensity=model.unconstrained_logdensity) is None
