"""Find the Bayes factor of one model over another, and write both runs."""

import time
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.config.edits import COMMON_OPTIONS
from ptadensity.model.model import without_toas
from ptadensity.parts.part_lists import white_parts
from ptadensity.workflows.compare.comparing import compare_and_save
from ptadensity.workflows.compare.folder import check_comparison_folder
from ptadensity.workflows.compare.planning import ComparisonPlan, plan_comparison
from ptadensity.workflows.run import cluster_flags
from ptadensity.workflows.run.flags import add_sampling_options, dtype_of, run_options
from ptadensity.workflows.run.outcome import print_run
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.held_warnings import held_warnings
from ptadensity.workflows.shared.flags.messages import NOT_CONVERGED, say
from ptadensity.workflows.shared.flags.model import origin_of, select
from ptadensity.workflows.shared.folders import is_first

BOTH_HAVE_BINARY = (
    "--cw gives both models the binary. To weigh a binary against none, leave it out, and put [signal.cw] in the "
    "first model's file (--config)"
)


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model_options(parser, without=("--config",))
    parser.add_argument(
        "--config", type=Path, action="append", default=[], metavar="MODEL.toml", help="a model file, or twice for both"
    )
    parser.add_argument(
        "--against", metavar="ORF|MODEL.toml", help=f"the other model: {', '.join(options.ORFS)}, or a file"
    )
    add_sampling_options(parser, samplers=("sweeps", "nuts", "smc"))
    cluster_flags.add_options(parser)


def execute(arguments: Namespace) -> int:
    began = time.perf_counter()
    cluster_flags.join(arguments)
    factor = compare_and_save(_plan(arguments), began, print_run)
    if is_first():
        print(f"{factor}. Results are in {arguments.out}")
        for failure in factor.failures:
            say("warning", failure)
    return 0 if factor.converged else NOT_CONVERGED


def _plan(arguments: Namespace) -> ComparisonPlan:
    """Read the data, and build and check both models. The result keeps no TOAs in memory."""
    sides = _sides(arguments)
    check_comparison_folder(arguments.out, resume=arguments.resume)
    setups = [select(side) for side in sides]
    if setups[0].equad != setups[1].equad and not any(white_parts(setup.processes) for setup in setups):
        raise InputError("the models read the white noise with different values of equad, so their data differ")
    dtype = dtype_of(arguments)
    with computing_in(dtype), held_warnings():
        models = [setup.build(dtype=dtype) for setup in setups]
    origins = [origin_of("compare", side, setup) for side, setup in zip(sides, setups, strict=True)]
    plan = plan_comparison(models, run_options(arguments), arguments.out, origins, _advice(arguments))
    if arguments.cw and sides[0].config != sides[1].config:
        warnings.warn(BOTH_HAVE_BINARY, InputWarning, stacklevel=1)
    return plan._replace(models=[without_toas(model) for model in models])


def _advice(arguments: Namespace) -> str:
    if arguments.cw:
        return BOTH_HAVE_BINARY
    return "All flags but --orf and the model files apply to both, so put what differs in the files"


def _sides(arguments: Namespace) -> list[Namespace]:
    """Each model's flags. All but --orf and the model files apply to both."""
    files = arguments.config
    against = arguments.against
    if len(files) + (against is not None) > 2 or (against is None and len(files) < 2):
        raise InputError("compare takes two models: give --against, or --config twice")
    if against is None and arguments.orf:
        raise InputError("with --config twice it is not clear which model --orf sets; set orf in the files")
    first = vars(arguments) | {"config": files[0] if files else None}
    if against in options.ORFS:
        second = first | {"orf": against}
    elif against is None or Path(against).exists():
        second = first | {"config": files[1] if against is None else Path(against), "orf": None}
    else:
        raise InputError(f"--against {against} is neither a model file nor one of {', '.join(options.ORFS)}")
    no_common_process = dict.fromkeys(COMMON_OPTIONS) | {"orf": "none"}
    return [Namespace(**side | (no_common_process if side["orf"] == "none" else {})) for side in (first, second)]
