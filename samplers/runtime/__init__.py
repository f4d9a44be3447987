"""What every sampler runs on: compiled programs, threads, hosts, checkpoints and progress."""

from samplers.runtime.batches import Batched
from samplers.runtime.checkpoint import first_change
from samplers.runtime.hosts import HostLostError, Hosts
from samplers.runtime.named import CheckpointError, agreed
from samplers.runtime.parallel import core_count, run_together, side_by_side, single_threaded_blas
from samplers.runtime.programs import result_shapes, trace_program
from samplers.runtime.progress import Progress, announce, heartbeat
from samplers.runtime.trees import PyTree, merge_first_axes, row_of

__all__ = [
    "Batched",
    "CheckpointError",
    "HostLostError",
    "Hosts",
    "Progress",
    "PyTree",
    "agreed",
    "announce",
    "core_count",
    "first_change",
    "heartbeat",
    "merge_first_axes",
    "result_shapes",
    "row_of",
    "run_together",
    "side_by_side",
    "single_threaded_blas",
    "trace_program",
]
