"""Time Prometheus, discovery and enterprise beside this code, for the default model, on one core of a Linux machine.

    python -m bench.peers ng15
    python -m bench.peers ng15.npz --converge DIR

It uses the codes that are installed, and names the others. enterprise and discovery need a folder of feather files
with NANOGrav's white-noise keys inside. Prometheus is given our inner products, so reduced data will do for it.
"""

import argparse
import importlib
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import jax

import ptadensity as pta
from bench import timing
from bench.data import NG15_HELP
from bench.peers import contests, prometheus_run
from bench.sampling import report

PEERS = {  # a module that each must have, and where it comes from
    "prometheus": ("prometheus.pta_model", "XGI-MSU/prometheus"),
    "discovery": ("discovery.likelihood", "nanograv/discovery"),
    "enterprise": ("enterprise.signals.signal_base", "nanograv/enterprise"),
}


def why_missing(peer: str) -> str | None:
    """Importing Prometheus or discovery sets JAX's x64 mode for the whole process, which is undone here."""
    module, repository = PEERS[peer]
    x64 = jax.enable_x64.value
    try:
        with redirect_stdout(sys.stderr), jax.enable_x64(peer == "discovery"):
            importlib.import_module(module)
    except ImportError as error:
        return f"{peer} ({repository}) cannot be imported: {error}"
    finally:
        jax.config.update("jax_enable_x64", x64)
    return None


def read_array(path: Path, names: Sequence[str] | None) -> contests.Array:
    data = pta.read(path, pulsars=names)
    if isinstance(data, pta.Reduction):
        return contests.Array(data, [], [])
    return contests.Array(pta.reduce(data), data, sorted(path.glob("*.feather")))


def measure(peer: str, array: contests.Array, rounds: int) -> dict[str, Any]:
    if reason := why_missing(peer):
        return {"skipped": reason}
    if peer != "prometheus" and not array.feathers:
        return {"skipped": f"{peer} needs the TOAs, as a folder of feather files"}
    try:
        with redirect_stdout(sys.stderr):  # the peers print as they read
            return getattr(contests, peer)(array, rounds)
    except pta.InputError as error:
        return {"skipped": f"{peer}: {error}"}


def main(argv: Sequence[str] | None = None) -> int:
    """The status is 1 if no peer was timed, or if Prometheus was stopped before it had converged."""
    parser = argparse.ArgumentParser(
        prog="python -m bench.peers", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("data", type=Path, help=NG15_HELP)
    add("--pulsars", type=lambda text: text.split(","), metavar="A,B,...", help="use these pulsars only")
    add("--rounds", type=int, default=7, metavar="N", help="interleaved rounds (default 7)")
    choose = parser.add_mutually_exclusive_group().add_argument
    choose("--peers", nargs="+", choices=PEERS, default=list(PEERS), help="default: all")
    choose("--converge", type=Path, metavar="DIR", help="run Prometheus's NUTS to convergence, or go on with DIR's run")
    add("--seed", type=int, default=prometheus_run.SEED, metavar="N", help="for --converge (default: its example's)")
    arguments = parser.parse_args(argv)
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    timing.use_one_core()
    if arguments.converge and (reason := why_missing("prometheus")):
        raise pta.InputError(reason)
    array = read_array(arguments.data, arguments.pulsars)
    report(machine=timing.machine(), pulsars=len(array.reduction.names))
    if arguments.converge:
        summary = prometheus_run.run(array.reduction, arguments.converge, arguments.seed)
        report(prometheus=summary)
        return 0 if summary["converged"] else 1
    timed = False
    for peer in arguments.peers:
        found = measure(peer, array, arguments.rounds)
        report(**{peer: found})
        timed |= "skipped" not in found
    return 0 if timed else 1


if __name__ == "__main__":
    try:
        with timing.one_blas_thread():
            sys.exit(main())
    except (pta.InputError, OSError) as error:
        sys.exit(f"error: {error}")
