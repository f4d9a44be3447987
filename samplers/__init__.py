"""Adapters from pytree log-densities to BlackJAX and optax. Nothing here knows of pulsars."""

from samplers.fit import Transport
from samplers.result import Result
from samplers.run_nuts import nuts

__all__ = ["Result", "Transport", "nuts"]
