"""What the samplers with Markov chains share: stepping them together, saving them, and running until they converge."""

from samplers.chains.batch import CHAIN_METHODS
from samplers.chains.group import MAX_DEFAULT_CHAINS, default_chain_count

__all__ = ["CHAIN_METHODS", "MAX_DEFAULT_CHAINS", "default_chain_count"]
