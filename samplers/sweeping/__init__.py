"""Blocked sweeps, for a density whose blocks are independent given a shared part."""

from samplers.sweeping.blocks import Latents
from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, BlockPoint, Chosen
from samplers.sweeping.mixtures import (
    LEARNED_PARTS,
    draw_from,
    fit_mixture,
    log_ratios_of,
    standard_mixture,
    with_tails,
)
from samplers.sweeping.proposals import Mixture
from samplers.sweeping.sets import LARGEST_SET
from samplers.sweeping.survey import can_weigh
from samplers.sweeping.target import blocked_target

__all__ = [
    "ALL_BLOCKS",
    "HELD",
    "LARGEST_SET",
    "LEARNED_PARTS",
    "BlockPoint",
    "Chosen",
    "Latents",
    "Mixture",
    "blocked_target",
    "can_weigh",
    "draw_from",
    "fit_mixture",
    "log_ratios_of",
    "standard_mixture",
    "with_tails",
]
