"""Blocked sweeps, for a density whose blocks are independent given a shared part."""

from samplers.sweeping.mixtures import (
    LEARNED_PARTS,
    draw_from,
    fit_mixture,
    log_ratios_of,
    standard_mixture,
    with_tails,
)
from samplers.sweeping.proposals import Mixture
from samplers.sweeping.survey import can_weigh
from samplers.sweeping.target import blocked_target

__all__ = [
    "LEARNED_PARTS",
    "Mixture",
    "blocked_target",
    "can_weigh",
    "draw_from",
    "fit_mixture",
    "log_ratios_of",
    "standard_mixture",
    "with_tails",
]
