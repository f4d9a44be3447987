"""The benchmark suite, on Linux. DATA and the model options are those of `ptadensity run`.

python -m bench ng15.npz --out DIR
"""

import argparse
import json
import sys
from pathlib import Path

import ptadensity as pta
from bench import figures, gradients, runs, scaling, timing
from bench.sampling import report
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.model import select
from ptadensity.workflows.shared.folders import check_folder, make_folder

PARTS = ("gradient", "runs", "scaling")
FORMAT_VERSION = 1


def main() -> None:
    own = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    add = own.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for a JSON file and a plot of each part")
    add("--parts", type=options.names, default=PARTS, metavar="A,B", help=f"of {', '.join(PARTS)} (default: all)")
    add("--seeds", type=options.integer(1), default=3, metavar="N", help="cold runs (default 3)")
    add("--largest", type=options.integer(10), default=1000, metavar="N", help="pulsars in the scaling (default 1000)")
    add("--largest-dense", type=options.integer(0), default=100, metavar="N", help="of the dense form (default 100)")
    parser = argparse.ArgumentParser(description=__doc__, parents=[own], allow_abbrev=False)
    options.add_model_options(parser)
    arguments, model_options = parser.parse_args(), own.parse_known_args()[1]
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part '{min(unknown)}'; choose from {', '.join(PARTS)}")
    check_folder(arguments.out, [f"{part}.{kind}" for part in arguments.parts for kind in ("json", "png")])
    cores, selection = timing.use_one_core(), select(arguments)
    make_folder(arguments.out)

    def build(form: str, dtype: str) -> pta.Model:
        return selection._replace(form=form).build(dtype=dtype)

    yardstick = timing.yardstick()
    work = {
        "gradient": lambda: gradients.measure(build, yardstick),
        "runs": lambda: runs.measure(model_options, arguments.seeds, cores, yardstick),
        "scaling": lambda: scaling.measure(arguments.largest, arguments.largest_dense, yardstick),
    }
    for part in arguments.parts:
        found = {"format_version": FORMAT_VERSION, "machine": timing.machine(), "model": model_options, **work[part]()}
        (arguments.out / f"{part}.json").write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")
        report(**{part: found})
        getattr(figures, part)(found).savefig(arguments.out / f"{part}.png")


if __name__ == "__main__":
    try:
        with timing.one_blas_thread():
            main()
    except pta.InputError as error:
        sys.exit(f"error: {error}")
