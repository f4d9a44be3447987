"""Join the other processes of a run, on JAX's distributed runtime."""

import os
import re
from collections.abc import Mapping

import jax

from ptadensity._base.checks import whole_number
from ptadensity._base.errors import InputError
from samplers.runtime import HostLostError

__all__ = ["HostLostError", "join_processes"]

HEARTBEAT = 60  # s, before a silent process counts as dead
FAREWELL = 3600  # s, for the first process to write the results
GPU_LISTS = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def join_processes(
    *, coordinator: str | None = None, processes: int | None = None, process_id: int | None = None
) -> None:
    """Join the other processes of a job, after which `run` and `compare` spread their work over all of them.

    Call it before JAX computes anything, and so before building a model. Every process must then make the same calls,
    and each gets the whole result. Only the first shows progress and writes the folder. Under Slurm or Open MPI, give
    no arguments. Otherwise give all three.

    Args:
        coordinator: "HOST:PORT", where the first process listens.
        processes: Their number.
        process_id: This one's, from 0.

    Example:
        >>> import ptadensity as pta
        >>> pta.analysis.join_processes(coordinator="localhost:8476", processes=2, process_id=2)
        Traceback (most recent call last):
        ptadensity._base.errors.InputError: process_id (--process-id) counts from 0, so it must be below 2
    """
    join(coordinator, processes, process_id, detect=(coordinator, processes, process_id) == (None, None, None))


def join(coordinator: str | None, processes: int | None, process_id: int | None, *, detect: bool) -> None:
    """With `detect`, what is not given is taken from Slurm or Open MPI."""
    if not detect and None in (coordinator, processes, process_id):
        raise InputError("give all of coordinator, processes and process_id; or, under Slurm or Open MPI, none")
    if coordinator is not None and not str(coordinator).rpartition(":")[2].isdecimal():
        raise InputError(f"coordinator (--coordinator) must be HOST:PORT, not '{coordinator}'")
    if processes is not None and process_id is not None:
        processes = whole_number(processes, "processes", 1, 10**9)
        if whole_number(process_id, "process_id", 0, 10**9) >= processes:
            raise InputError(f"process_id (--process-id) counts from 0, so it must be below {processes}")
    jax.config.update("jax_enable_preemption_service", False)  # it would take SIGTERM for itself
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=own_gpus(os.environ) if detect else None,
            cluster_detection_method=None if detect else "deactivate",
            coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or coordinator,
            heartbeat_timeout_seconds=HEARTBEAT,
            shutdown_timeout_seconds=FAREWELL,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes; is this a Slurm or Open MPI job? ({error})") from None


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """Which of the GPUs that it sees a task should use, as JAX's `local_device_ids`: [] is all, and None JAX's choice.

    JAX's choice is the one GPU of the task's rank on its node. That leaves GPUs idle if a node has more than it has
    tasks, and names a GPU that is not there if Slurm shows each task only its own.
    """
    place = _place_on_node(environment)
    if environment.get("JAX_LOCAL_DEVICE_IDS") or place is None:
        return None
    rank, tasks = place
    if tasks == 1 or _sees_only_its_own_gpus(environment):
        return []
    listed = next((environment[name] for name in GPU_LISTS if environment.get(name)), None)
    if listed is None:
        return None
    gpus = len(listed.split(","))
    each = max(gpus // tasks, 1)  # the same for all, as JAX's exchanges between processes require
    return [(rank * each + i) % gpus for i in range(each)]


def _place_on_node(environment: Mapping[str, str]) -> tuple[int, int] | None:
    """A task's rank on its node, and how many tasks a node has. As in JAX, Open MPI's word comes before Slurm's."""
    if "OMPI_COMM_WORLD_LOCAL_RANK" in environment and "OMPI_COMM_WORLD_LOCAL_SIZE" in environment:
        return int(environment["OMPI_COMM_WORLD_LOCAL_RANK"]), int(environment["OMPI_COMM_WORLD_LOCAL_SIZE"])
    counts = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE")
    if counts and "SLURM_LOCALID" in environment:
        # "2(x3),1" stands for three nodes with two tasks, and then a node with one.
        return int(environment["SLURM_LOCALID"]), max(int(count.partition("(")[0]) for count in counts.split(","))
    return None


def _sees_only_its_own_gpus(environment: Mapping[str, str]) -> bool:
    """Slurm binds GPUs to the tasks of `srun` under --gpu-bind, and under --gpus-per-task unless that says none."""
    if "OMPI_COMM_WORLD_LOCAL_RANK" in environment:
        return False
    if binding := environment.get("SLURM_GPU_BIND"):
        return "none" not in binding
    if found := re.search(r"gpu:([^+]*)", environment.get("SLURM_TRES_BIND", "")):
        return "none" not in found[1]
    return "SLURM_GPUS_PER_TASK" in environment or "gpu" in environment.get("SLURM_TRES_PER_TASK", "")
