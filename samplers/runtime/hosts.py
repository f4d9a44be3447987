"""The processes that share one run, on JAX's distributed runtime. They exchange named arrays, and never objects."""

import io
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Shaped

from samplers.runtime.trees import PyTree

Named = dict[str, np.ndarray]  # a pytree's arrays, by their paths


class HostLostError(RuntimeError):
    """Another process of the run has ended, or cannot be reached."""


def default_platform() -> str:
    """Where this thread's programs run, such as "cpu" or "gpu". `jax.default_device` can change it."""
    chosen = jax.default_device.value
    return jax.default_backend() if chosen is None else str(getattr(chosen, "platform", chosen))


class Hosts(NamedTuple):
    """This process among those of a run. By default it is alone."""

    rank: int = 0  # its index
    size: int = 1  # their number
    devices: tuple[jax.Device | None, ...] = (None,)  # of this process; None is the default one

    @classmethod
    def of(cls, distributed: bool) -> "Hosts":
        """All processes, and their devices of the default kind, if `distributed`. Else this one and its default."""
        if not distributed:
            return cls()
        return cls(jax.process_index(), jax.process_count(), tuple(jax.local_devices(backend=default_platform())))

    def device_of(self, chain: int) -> jax.Device | None:
        """The device of a chain, or of a batch of chains.

        Chains go to the processes in turn, and within one to its devices in turn.
        """
        return self.devices[chain // self.size % len(self.devices)]

    def exchange(self, mine: Named) -> list[Named]:
        """What every process gives, in the order of their ranks. All must call it."""
        if self.size == 1:
            return [mine]
        buffer = io.BytesIO()
        contents: dict[str, PyTree] = mine
        np.savez(buffer, allow_pickle=False, **contents)
        data = np.frombuffer(buffer.getvalue(), np.uint8)
        two_digits = np.array(divmod(len(data), 2**24), np.int32)  # without x64, JAX would cut a larger integer
        lengths = _gather(two_digits).astype(np.int64) @ [2**24, 1]
        width = 1 << int(lengths.max()).bit_length()  # each width compiles once
        rows = _gather(np.pad(data, (0, width - len(data))))
        return [dict(np.load(io.BytesIO(row[:length].tobytes()))) for row, length in zip(rows, lengths, strict=True)]

    def from_first(self, mine: Named) -> Named:
        """What the first process gives, so that all decide alike."""
        return self.exchange(mine if self.rank == 0 else {})[0]


ALONE = Hosts()


def _gather(row: Shaped[np.ndarray, " width"]) -> Shaped[np.ndarray, "processes width"]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        return np.asarray(process_allgather(row))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise HostLostError(f"another process of this run has ended, or cannot be reached ({error})") from None
