"""Compile programs for an H100 on a machine that has none, and count the kernels that they would launch.

It needs the packages of `pip install ".[cuda]"`, but no GPU and no driver.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding

# What XLA asks of a card, for the H100 with 80 GB.
CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "device_memory_size": 85 * 10**9,
    "memory_bandwidth": 3352 * 10**9,
    "l2_cache_size": 50 * 2**20,
}
LAUNCHES = ("fusion", "custom-call", "copy", "sort")  # a call of cuBLAS or cuSOLVER counts as one
INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = .*? ([a-z-]+)\(")


class Count(NamedTuple):
    """Of one call of a program. A branch counts as its dearest arm, and a loop of unknown length as so many trips."""

    launches: int
    waits: int  # of the host for the device: at each branch, and at each test of such a loop


def compiled_text(function: Callable[..., Any], *arguments: Any) -> str:
    """The optimized HLO."""
    jax.devices()  # JAX looks for its plugins when it starts
    sizes = " ".join(f"{name}: {value}" for name, value in CARD.items())
    description = (
        'platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3" '
        "runtime_version { major: 13 } dnn_version_info { major: 9 minor: 12 } "
        f"gpu_device_info {{ cuda_compute_capability {{ major: 9 }} {sizes} }}"
    )
    (card,) = topologies.get_topology_desc("h100", "cuda", target_config=description, topology="1x1x1").devices
    on_card = SingleDeviceSharding(card)
    types = jax.tree.map(jax.typeof, arguments)
    placed = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=on_card), types)
    return jax.jit(function).lower(*placed).compile({"xla_gpu_autotune_level": 0}).as_text()


def count_launches(text: str, unknown_trips: int) -> Count:
    """In optimized HLO."""
    computations: dict[str, list[str]] = {}
    for line in text.splitlines():
        if heading := re.match(r"(ENTRY )?%(\S+) \(", line):
            lines = computations.setdefault("ENTRY" if heading[1] else heading[2], [])
        elif INSTRUCTION.match(line):
            lines.append(line)

    def of_computation(name: str) -> Count:
        counts = [of_instruction(line) for line in computations[name]]
        return Count(sum(each.launches for each in counts), sum(each.waits for each in counts))

    def of_instruction(line: str) -> Count:
        kind = INSTRUCTION.match(line)[1]
        if kind not in ("call", "conditional", "while"):
            return Count(int(kind in LAUNCHES), 0)
        inner = {name: of_computation(name) for name in re.findall(r"%([\w.-]+)", line) if name in computations}
        if kind != "while":
            dearest = max(inner.values())
            return Count(dearest.launches, dearest.waits + (kind == "conditional"))
        body, test = (inner[re.search(rf"{part}=%([\w.-]+)", line)[1]] for part in ("body", "condition"))
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return Count(int(known[1]) * body.launches, int(known[1]) * body.waits)
        launches = unknown_trips * body.launches + (unknown_trips + 1) * test.launches
        return Count(launches, unknown_trips * body.waits + unknown_trips + 1)

    return of_computation("ENTRY")
