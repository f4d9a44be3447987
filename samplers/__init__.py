"""Adapters from pytree log-densities to BlackJAX and optax. Nothing here knows of pulsars.

`nuts` draws from a density, `smc` also finds its integral, and `vi` approximates it. All take a random key, a
log-density, and a starting position or a `Transport`, and return a `Result`. `sweeps` draws from a density that is
declared in `Blocks`, which may have a `SlowPart` with a tree of `Conditional`s, and `check` tests such a declaration.
`bridge` compares two integrals.

Each folder's `__init__.py` lists what other packages may take from it. Only the names below are kept in later releases.
"""

from samplers.bridging import Bridge, bridge
from samplers.maps.transport import Transport
from samplers.no_u_turn.run import nuts
from samplers.result import Result
from samplers.runtime.checkpoint import Checkpoint
from samplers.sweeping.blocks import Blocks
from samplers.sweeping.checking import check
from samplers.sweeping.conditionals import Conditional, SlowPart
from samplers.sweeping.run import sweeps
from samplers.tempering.run import smc
from samplers.variational.run import vi

__all__ = [
    "Blocks",
    "Bridge",
    "Checkpoint",
    "Conditional",
    "Result",
    "SlowPart",
    "Transport",
    "bridge",
    "check",
    "nuts",
    "smc",
    "sweeps",
    "vi",
]
