"""Check and time the densities and the vectorized chains on a GPU, and on the same machine's CPU.

Without a GPU it measures the CPU, and counts the kernels that an H100 would launch. Each part is a process, which is
stopped when its time is up. What it had found by then is kept, and the rest is named as unfinished.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench import timing
from bench.data import NG15_HELP

GROWTH_BETWEEN = (60, 200)  # pulsars
# The parts of each device, in their order, with their shares of the time. What one leaves goes to the later ones.
ON_A_GPU = {"agreement": 1, "sampling": 4, "gradients": 3}
ON_THE_CPU_BESIDE_IT = {"gradients": 1, "sampling": 1}
ON_THE_CPU_ALONE = {"launches": 1, "agreement": 1, "sampling": 3, "gradients": 3}
FIND_GPU = "import jax; print(jax.devices()[0].device_kind if jax.default_backend() != 'cpu' else '')"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.accelerator", description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help=f"{NG15_HELP} (default: 67 simulated pulsars)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a folder for accelerator.json and the figure")
    parser.add_argument("--minutes", type=float, default=7.5, help="the limit on the whole call (default 7.5)")
    parser.add_argument("--parts", nargs="+", choices=ON_THE_CPU_ALONE, default=list(ON_THE_CPU_ALONE))
    arguments = parser.parse_args()
    deadline = time.time() + 60 * arguments.minutes
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    gpu = subprocess.run([sys.executable, "-c", FIND_GPU], capture_output=True, text=True, check=True).stdout.strip()
    plans = {"gpu": ON_A_GPU, "cpu": ON_THE_CPU_BESIDE_IT} if gpu else {"cpu": ON_THE_CPU_ALONE}
    found: dict[str, Any] = {"machine": timing.machine() | {"cores": len(os.sched_getaffinity(0)), "gpu": gpu or None}}
    print(json.dumps(found), flush=True)

    def measure(device: str) -> dict[str, Any]:
        shares = {part: share for part, share in plans[device].items() if part in arguments.parts}
        return measure_parts(device, shares, arguments.data, deadline)

    with ThreadPoolExecutor() as pool:
        found |= dict(zip(plans, pool.map(measure, plans), strict=True))
    for device in plans:
        found[device]["growth"] = growth(found[device].get("gradients", []))
        print(f"{device}, growth with the pulsars: {json.dumps(found[device]['growth'])}")
    if arguments.out:
        (arguments.out / "accelerator.json").write_text(json.dumps(found, indent=1), encoding="utf-8")
        if find_spec("matplotlib"):
            draw({device: found[device].get("gradients", []) for device in plans}, arguments.out / "gradients.png")
    findings = [each for device in plans for part in plans[device] for each in found[device].get(part, [])]
    return int(any("failed" in each or each.get("holds") is False for each in findings))


def measure_parts(device: str, shares: dict[str, int], data: Path | None, deadline: float) -> dict[str, list[dict]]:
    found = {}
    for i, (part, share) in enumerate(shares.items()):
        seconds = (deadline - time.time()) * share / sum(list(shares.values())[i:])
        found[part] = measure_part(device, part, data, max(seconds, 1))
        for finding in found[part]:
            print(f"{device}, {part}: {json.dumps(finding)}", flush=True)
    return found


def measure_part(device: str, part: str, data: Path | None, seconds: float) -> list[dict]:
    if part == "launches" and not find_spec("jax_plugins"):
        return [{"skipped": 'compiling for an H100 needs the packages of pip install ".[cuda]"'}]
    command = [sys.executable, "-m", "bench.accelerator.parts", part, str(time.time() + seconds), *filter(None, [data])]
    environment = {**os.environ, "JAX_PLATFORMS": "cpu"} if device == "cpu" else None
    try:
        done = subprocess.run(command, capture_output=True, env=environment, timeout=seconds)
        output, ending = done.stdout, [{"failed": done.stderr.decode()[-2000:]}] if done.returncode else []
    except subprocess.TimeoutExpired as stopped:
        output, ending = stopped.stdout or b"", [{"unfinished": f"stopped after {seconds:.0f} s; raise --minutes"}]
    return [json.loads(line) for line in output.splitlines()] + ending


def times_of(findings: list[dict]) -> dict[str, dict[int, float]]:
    """The milliseconds of each density, by the number of pulsars."""
    times: dict[str, dict[int, float]] = {}
    for each in findings:
        if "density" in each:
            times.setdefault(each["density"], {})[each["pulsars"]] = each["milliseconds"]
    return times


def growth(findings: list[dict]) -> dict[str, float]:
    """The exponent of each density's time."""
    few, many = GROWTH_BETWEEN
    measured = {name: own for name, own in times_of(findings).items() if few in own and many in own}
    return {name: round(math.log(own[many] / own[few], many / few), 2) for name, own in measured.items()}


def draw(by_device: dict[str, list[dict]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.5 * len(by_device), 3.6), layout="constrained")
    panels = figure.subplots(1, len(by_device), sharey=True, squeeze=False)[0]
    for panel, (device, findings) in zip(panels, by_device.items(), strict=True):
        for name, own in times_of(findings).items():
            panel.loglog(*zip(*sorted(own.items()), strict=True), "o-", label=name)
            panel.set_xticks(list(own), map(str, own))
            panel.legend(frameon=False)
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        title = "One core of the CPU" if device == "cpu" else "GPU"
        panel.set(title=title, xlabel="Pulsars", ylabel="One value and gradient, ms")
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    raise SystemExit(main())
