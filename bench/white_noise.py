"""Sampled white noise: a fit beside the released values, and the density's cost and range.

python -m bench.white_noise released ng15 DIR      # DIR is from `ptadensity noise ng15`
python -m bench.white_noise gradient ng15          # as it is, and with each TOA repeated ten times
python -m bench.white_noise finite ng15
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

import ptadensity as pta
from bench import timing
from bench.reduction import repeated
from bench.sampling import report

PARTS = [pta.white_noise(), pta.red_noise(), pta.common_process()]
PRIOR_DRAWS = 1000


def released(pulsars: Sequence[pta.Pulsar], folder: Path) -> None:
    """How many of the files' own values lie inside the fits' 99% intervals."""
    outside: dict[str, list[str]] = {ending: [] for ending in ("efac", "equad", "ecorr")}
    counts = dict.fromkeys(outside, 0)
    for pulsar in pulsars:
        for name, draws in pta.read_run(folder / pulsar.name).draws.items():
            for ending in [each for each in outside if name.endswith(each) and name in pulsar.noise]:
                low, high = np.quantile(draws, [0.005, 0.995])
                counts[ending] += 1
                if not low <= pulsar.noise[name] <= high:
                    outside[ending].append(f"{name} {pulsar.noise[name]:.3f} ({low:.3f}, {high:.3f})")
    for ending, count in counts.items():
        report(**{ending: {"count": count, "inside": count - len(outside[ending]), "outside": outside[ending]}})


def gradient(pulsars: Sequence[pta.Pulsar]) -> None:
    """The memory is that of the compiled program's arguments and temporaries."""
    timers = {"yardstick": timing.yardstick()}
    for label, array in {"once": pulsars, "ten times": [repeated(pulsar, 10) for pulsar in pulsars]}.items():
        model = pta.build_model(array, PARTS)
        position = timing.quiet_position(model)
        function = jax.jit(jax.value_and_grad(lambda position, model: model.unconstrained_logdensity(position)))
        memory = function.lower(position, model).compile().memory_analysis()
        megabytes = (memory.argument_size_in_bytes + memory.temp_size_in_bytes) / 1e6
        report(**{label: {"toas": sum(len(pulsar.toas) for pulsar in array), "megabytes": round(megabytes, 1)}})
        timers[label] = timing.GradientTimer(model.unconstrained_logdensity, position)
    report(**timing.interleave(timers, repeats=5))


def finite(pulsars: Sequence[pta.Pulsar]) -> None:
    model = pta.build_model(pulsars, PARTS)
    function = jax.jit(jax.value_and_grad(lambda point, model: model.logdensity(*point)))
    found = [function(model.sample_prior(jax.random.key(i)), model) for i in range(PRIOR_DRAWS)]
    gradients = sum(all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes)) for _, slopes in found)
    report(draws=PRIOR_DRAWS, values=int(sum(np.isfinite(value) for value, _ in found)), gradients=gradients)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("released", "gradient", "finite"))
    parser.add_argument("data", type=Path, help="a folder of pulsars, such as the README's ng15")
    parser.add_argument("fit", type=Path, nargs="?", help="for `released`, the folder of their noise fit")
    parser.add_argument("--every", type=int, default=10, help="for the other parts, keep one pulsar in so many")
    given = parser.parse_args()
    if (given.part == "released") != (given.fit is not None):
        parser.error("the folder of a noise fit goes with `released`, and with no other part")
    pulsars = pta.read(given.data)
    warnings.simplefilter("ignore", pta.InputWarning)  # that the files' own values are not used
    if given.part == "released":
        released(pulsars, given.fit)
    elif given.part == "gradient":
        timing.use_one_core()
        gradient(pulsars[:: given.every])
    else:
        finite(pulsars[:: given.every])


if __name__ == "__main__":
    with timing.one_blas_thread():
        main()
