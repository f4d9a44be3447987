"""One model's gradient in each form and precision, and the share of the core's matrix-product rate that it reaches.

    python -m bench.gradients DATA

That times the default model.
"""

import argparse
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params

import ptadensity as pta
from bench import timing
from bench.data import NG15_HELP, read_reduction
from bench.sampling import report

FORMS = ("collapsed", "standardized", "dense")
DTYPES = ("float32", "float64")
SQUARE = 1024  # the side of the matrices whose product sets the core's rate
MAX_DENSE = 10_000  # rows of the dense form's matrix, whose gradient holds about four copies of it


def measure(
    build: Callable[[str, str], pta.Model],
    yardstick: Callable[[], float],
    forms: Sequence[str] = FORMS,
    dtypes: Sequence[str] = DTYPES,
) -> dict[str, Any]:
    """`build` takes a form and a dtype."""
    timers, flops, skipped = {}, {}, {}
    for dtype in dtypes:
        with jax.enable_x64(dtype == "float64"):
            for form in forms:
                name = f"{form}, {dtype}"
                try:
                    model = build(form.replace("dense", "collapsed"), dtype)
                    logdensity, point = density_of(model, form)
                    timers[name] = timing.GradientTimer(logdensity, point)
                except ValueError as error:
                    skipped[name] = str(error)
                else:
                    flops[name] = product_flops(jax.make_jaxpr(jax.value_and_grad(logdensity))(point).jaxpr)
    products = {dtype: _product_timer(dtype) for dtype in dtypes}
    found = timing.interleave({"yardstick": yardstick, **timers, **products})
    rates = {dtype: 2 * SQUARE**3 / found.pop(dtype)["milliseconds"][1] / 1e6 for dtype in dtypes}
    for name, timer in timers.items():
        share = flops[name] / found[name]["milliseconds"][1] / 1e6 / rates[name.split()[-1]]
        found[name] |= {"compile_seconds": round(timer.compile_seconds, 1), "product_flops": flops[name]}
        found[name]["share_of_product_rate"] = round(share, 3)
    return {"densities": found, "skipped": skipped, "gigaflops": {dtype: round(x, 1) for dtype, x in rates.items()}}


def density_of(model: pta.Model, form: str) -> timing.Density:
    """The dense form is the marginal likelihood, which factors one matrix over all pulsars and common frequencies."""
    position = timing.quiet_position(model)
    if form != "dense":
        return model.unconstrained_logdensity, position
    if (rows := sum(latents.size for latents in position["z"].values())) > MAX_DENSE:
        raise ValueError(f"its matrix would have {rows} rows")
    return lambda point: model.log_marginal_likelihood(*point), model.constrain(position)[1:]


def product_flops(jaxpr: Any) -> int:
    """In the matrix products whose results are used. Loops of unknown length, which are fallbacks, count for none."""
    needed, total = {id(variable) for variable in jaxpr.outvars}, 0
    for equation in reversed(jaxpr.eqns):
        if needed.isdisjoint(map(id, equation.outvars)):
            continue
        needed.update(map(id, equation.invars))
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            total += 2 * equation.outvars[0].aval.size * math.prod(equation.invars[0].aval.shape[i] for i in summed)
        elif equation.primitive.name != "while":
            total += equation.params.get("length", 1) * sum(map(product_flops, jaxprs_in_params(equation.params)))
    return total


def _product_timer(dtype: str) -> Callable[[], float]:
    """The faster of XLA's product and that of NumPy's BLAS."""
    matrix = np.random.default_rng(0).normal(size=(SQUARE, SQUARE)).astype(dtype)
    with jax.enable_x64(dtype == "float64"):
        held = jax.device_put(matrix)
        square = jax.jit(lambda x: x @ x).lower(held).compile()

    def timer() -> float:
        start = time.perf_counter()
        square(held).block_until_ready()
        middle = time.perf_counter()
        np.matmul(matrix, matrix)
        return min(middle - start, time.perf_counter() - middle)

    return timer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help=NG15_HELP)
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--dtypes", nargs="+", choices=DTYPES, default=DTYPES)
    arguments = parser.parse_args()
    timing.use_one_core()
    reduction = read_reduction(arguments.data)

    def build(form: str, dtype: str) -> pta.Model:
        return pta.build_model(reduction, form=form, dtype=dtype)

    found = measure(build, timing.yardstick(), arguments.forms, arguments.dtypes)
    report(package=str(Path(pta.__file__).parent), machine=timing.machine(), **found)


if __name__ == "__main__":
    with timing.one_blas_thread():
        main()
