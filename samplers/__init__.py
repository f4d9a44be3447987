"""Adapters from pytree log-densities to BlackJAX and optax. Nothing here knows of pulsars."""

from samplers.bridging import Bridge, bridge
from samplers.checkpoint import Checkpoint
from samplers.fit import Transport
from samplers.result import Result
from samplers.run_nuts import nuts
from samplers.run_smc import smc
from samplers.run_vi import vi

__all__ = ["Bridge", "Checkpoint", "Result", "Transport", "bridge", "nuts", "smc", "vi"]
