from argparse import Namespace

import jax
import pytest

from ptadensity.workflows.run import cluster
from ptadensity.workflows.run import cluster_flags as flags

FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}


def slurm(rank, tasks, **more):
    return {"SLURM_LOCALID": str(rank), "SLURM_STEP_TASKS_PER_NODE": tasks, **more}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        (slurm(0, "1(x2)", **FOUR), []),  # all that it sees
        (slurm(0, "1(x2)"), []),
        (slurm(1, "2(x3)", **FOUR), [2, 3]),
        (slurm(3, "4,2", **FOUR), [3]),
        (slurm(5, "8", **FOUR), [1]),
        (slurm(3, "4", CUDA_VISIBLE_DEVICES="0", SLURM_GPUS_PER_TASK="1"), []),
        (slurm(1, "2", CUDA_VISIBLE_DEVICES="0,1", SLURM_TRES_BIND="gres/gpu:per_task:2"), []),
        (slurm(1, "4", **FOUR, SLURM_GPUS_PER_TASK="1", SLURM_GPU_BIND="none"), [1]),
        (slurm(0, "1", **FOUR, OMPI_COMM_WORLD_LOCAL_RANK="1", OMPI_COMM_WORLD_LOCAL_SIZE="2"), [2, 3]),
        (slurm(0, "1", **FOUR, JAX_LOCAL_DEVICE_IDS="2"), None),  # JAX reads the user's choice
        (slurm(1, "2"), None),
        ({}, None),
    ],
)
def test_the_tasks_of_a_node_share_out_its_gpus(environment, expected):
    assert cluster.own_gpus(environment) == expected


@pytest.mark.parametrize(("variable", "expected"), [(None, "localhost:7"), ("127.0.0.1:7", "127.0.0.1:7")])
def test_what_jax_is_told(monkeypatch, variable, expected):
    told = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: told.update(options))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    environment = slurm(1, "2", **FOUR) | ({"JAX_COORDINATOR_BIND_ADDRESS": variable} if variable else {})
    monkeypatch.setattr(cluster, "os", Namespace(environ=environment))
    flags.join(Namespace(distributed=True, coordinator="localhost:7", processes=None, process_id=None, quiet=True))
    assert (told["coordinator_bind_address"], told["local_device_ids"]) == (expected, [2, 3])
