"""Choose between the CPU and a GPU."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError

DEVICES = ("cpu", "gpu")
MISSING = {
    "cpu": "JAX was started without the CPU, which this needs; add cpu to JAX_PLATFORMS, or unset that",
    "gpu": 'JAX finds no GPU; for one of NVIDIA, install with pip install ".[cuda]", or else use --device cpu',
}


def default_device() -> str:
    """Where JAX would compute now. Any accelerator counts as "gpu"."""
    chosen = jax.default_device.value or jax.default_backend()
    return "cpu" if getattr(chosen, "platform", chosen) == "cpu" else "gpu"


def devices_of(device: str) -> list[jax.Device]:
    """Those of this kind that the process has."""
    refuse_unknown([device], DEVICES, "device")
    try:
        return jax.local_devices(backend=None if device == "gpu" and jax.default_backend() != "cpu" else device)
    except RuntimeError:
        raise InputError(MISSING[device]) from None


@contextmanager
def on_device(device: str | None) -> Iterator[None]:
    """Within the block, this thread computes on that kind of device. None leaves it to JAX."""
    if device is None or device == default_device():
        yield
        return
    with jax.default_device(devices_of(device)[0]):
        yield


def check_memory(size: int, what: str, advice: str) -> None:
    """Refuse work that needs so many bytes, if the system would not grant them. No page is touched."""
    try:
        np.empty(size, np.uint8)
    except (MemoryError, ValueError):
        raise InputError(f"{what} needs {size / 2**30:.3g} GiB of memory, more than there is; {advice}") from None


@contextmanager
def memory_advice(advice: str) -> Iterator[None]:
    """Within the block, running out of a device's memory is an InputError of one line, which ends in `advice`."""
    try:
        yield
    except MemoryError as error:
        raise InputError(f"there is not enough memory ({str(error) or 'it has run out'}); {advice}") from None
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
            raise
        raise InputError(f"the {default_device().upper()} has run out of memory; {advice}") from None
