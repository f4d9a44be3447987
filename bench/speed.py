"""Time a gradient and an effective sample of the NANOGrav 15-year analysis, on one core, in one run."""

import argparse
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

import ptadensity as pta
import samplers
from bench import timing
from bench.plain import physical, plain_density

FORMS = ("collapsed", "standardized")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=Path, default=Path("../shared/data/ng15_fourier_products.npz"))
    parser.add_argument("--yardstick", type=Path, default=Path("../shared/yardstick.py"))
    parser.add_argument("--sample", nargs="*", choices=[*FORMS, "plain"], default=[*FORMS, "plain"])
    parser.add_argument("--draws", type=int, default=1500)
    parser.add_argument("--plain-draws", type=int, default=150, help="and as many to warm up; each takes seconds")
    arguments = parser.parse_args()
    timing.use_one_core()

    reduction = pta.read(arguments.products)
    models = {form: pta.build_model(reduction, form=form) for form in FORMS}
    plain, plain_start = plain_density(arguments.products)
    densities = {"yardstick": timing.load_yardstick(arguments.yardstick, arguments.products)}
    densities["plain"] = plain, plain_start
    for form, model in models.items():
        densities[form] = model.unconstrained_logdensity, model.initial_position(jax.random.key(0))
    timers = {name: timing.gradient_timer(*density) for name, density in densities.items()}
    report(machine=timing.machine(), gradient=timing.interleave(timers))
    report(finite_of_1000_prior_draws={form: finite_draws(model, 1000) for form, model in models.items()})

    for name in arguments.sample:
        before = [timers["yardstick"]() for _ in range(10)]
        if name == "plain":
            options = {"position": plain_start, "keep": physical, "warmup": arguments.plain_draws}
            result = sample(plain, arguments.plain_draws, **options)
        else:
            result = sample_model(models[name], arguments.draws)
        yardstick = float(np.median(before + [timers["yardstick"]() for _ in range(10)]))
        report(**{name: timing.sampling_costs(result, yardstick)})


def sample(logdensity: Any, draws: int, **options: Any) -> samplers.Result:
    """One chain of a fixed length."""
    return samplers.nuts(jax.random.key(0), logdensity, chains=1, max_draws=draws, min_ess_bulk=1e9, **options)


def sample_model(model: pta.Model, draws: int) -> samplers.Result:
    options = {"transport": model.transport, "jump": model.jump, "keep": lambda x: model.constrain(x)[1]}
    return sample(model.unconstrained_logdensity, draws, **options)


def finite_draws(model: pta.Model, count: int) -> int:
    evaluate = jax.jit(jax.value_and_grad(model.logdensity, (0, 1)))
    outputs = (evaluate(*model.sample_prior(jax.random.key(seed))) for seed in range(count))
    return sum(all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(output)) for output in outputs)


def report(**results: Any) -> None:
    print(json.dumps(results), flush=True)


if __name__ == "__main__":
    main()
