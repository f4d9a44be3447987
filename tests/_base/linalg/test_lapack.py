"""No program makes a batched LAPACK call, however it is mapped or differentiated."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.linalg import solve_triangular

import ptadensity as pta
from ptadensity._base.linalg import lapack
from ptadensity.core.assembly.checks import FORMS
from tests.arrays import awkward_array


def lapack_operands(function, *arguments):
    """The shape of the first operand of each LAPACK call in the program, as lowered for a CPU."""
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cpu",)).as_text()
    found = re.findall(r"custom_call @(?:lapack|blas)_.*? : \(tensor<([\dx]+)x[a-z]", text)
    assert len(found) == len(re.findall(r"@(?:lapack|blas)_", text))
    assert not re.search(r"stablehlo\.(triangular_solve|cholesky)", text)  # XLA would expand these later
    return [tuple(map(int, shape.split("x"))) for shape in found]


def batched(shapes):
    return [shape for shape in shapes if len(shape) > 2]


def factor_all(matrix, cholesky, eigh, qr_upper, solve, solve_transposed):
    """One number that depends on every output of every function."""
    square = matrix.T @ matrix
    lower, (values, vectors) = cholesky(square), eigh(square)
    parts = lower, values, vectors**2, qr_upper(matrix), solve(lower, matrix.T), solve_transposed(lower, matrix[0])
    return sum(jnp.sum(jnp.sin(part + np.arange(part.size).reshape(part.shape))) for part in parts)


def ours(matrix):
    solves = lapack.solve_lower, lapack.solve_lower_transposed
    return factor_all(matrix, lapack.cholesky, lapack.eigh, lapack.qr_upper, *solves)


def plain(matrix):
    solves = [lambda lower, right, t=t: solve_triangular(lower, right, lower=True, trans=t) for t in "NT"]
    return factor_all(matrix, jnp.linalg.cholesky, jnp.linalg.eigh, lambda a: jnp.linalg.qr(a, mode="r"), *solves)


def test_mapped_values_and_two_derivatives_are_right_and_make_no_batched_call():
    """JAX's own functions give the value and the gradient, and differences of that gradient give the curvature."""
    with jax.enable_x64():
        matrices, direction = np.split(np.random.default_rng(0).normal(size=(3, 5, 3)), [2])
        gradient = jax.value_and_grad(lambda x: jax.vmap(ours)(x).sum())

        def derivatives(x):
            return jax.jvp(gradient, (x,), (np.broadcast_to(direction, x.shape),))

        assert not batched(lapack_operands(jax.vmap(derivatives), np.stack([matrices, matrices])))
        (value, slopes), (_, curvatures) = jax.jit(derivatives)(matrices)
        exact = jax.jit(jax.value_and_grad(plain))
        assert value == pytest.approx(sum(float(exact(matrix)[0]) for matrix in matrices), rel=1e-10)
        for matrix, slope, curvature in zip(matrices, slopes, curvatures, strict=True):
            above, below = (exact(matrix + step * direction[0])[1] for step in (1e-6, -1e-6))
            np.testing.assert_allclose(slope, exact(matrix)[1], rtol=1e-8)
            np.testing.assert_allclose(curvature, (above - below) / 2e-6, rtol=1e-5, atol=1e-6)


def test_the_check_sees_the_batched_calls_of_plain_jax():
    assert len(batched(lapack_operands(jax.vmap(plain), np.ones((2, 5, 3))))) >= 5


def common(orf, name="gw", **options):
    return pta.common_process(orf=orf, frequencies=2, name=name, **options)


def model_of(form, processes):
    return pta.build_model(awkward_array(4), processes, form=form)


def zero_positions(model, count):
    template = {"eta": model.names[0], "theta": model.names[1], "z": model.transport.base["z"]}
    return jax.tree.map(lambda array: np.zeros((count, *array.shape), np.float32), template)


SINGULAR = [common("monopole", "clock"), common("dipole", "planets")]  # the collapsed form alone takes these
REGULAR = [common("hd"), common("curn", "alike"), common(pta.binned_orf([0, 90, 180]), "binned")]
HEAVY_TAILED = [common(pta.legendre_orf(0), "heavy", distribution=pta.student_t())]  # and the other forms this


@pytest.mark.parametrize("form", FORMS)
def test_no_form_or_pattern_makes_a_batched_call_under_vmap(form):
    model = model_of(form, [*REGULAR, *(SINGULAR if form == "collapsed" else HEAVY_TAILED)])

    def closures(position, beta):
        density = model.unconstrained_logdensity
        return density(position, beta), jax.grad(density)(position, beta)

    shapes = lapack_operands(jax.vmap(closures), zero_positions(model, 3), np.ones(3, np.float32))
    assert shapes
    assert not batched(shapes)


def test_nor_do_the_jumps_the_conditional_draws_or_the_marginal_likelihood():
    model = model_of("collapsed", [SINGULAR[0], common(pta.legendre_orf(0))])

    def closures(key, position):
        z, eta, theta = model.constrain(position)
        marginal = jax.value_and_grad(model.log_marginal_likelihood)(eta, theta)
        return marginal, model.jump(key, position), model.components(key, z, eta, theta)

    shapes = lapack_operands(jax.vmap(closures), jax.random.split(jax.random.key(0), 3), zero_positions(model, 3))
    assert shapes
    assert not batched(shapes)
