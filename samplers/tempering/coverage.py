"""Whether tempering from a fit lacked part of the density, which the moves at beta = 1 then find.

Tempering gives the integral over the fit's core correctly, whatever lies outside. The whole integral is that over the
share of exact draws in the core. If particles drain out of it, that share is less than tempering made it.
"""

import math

import numpy as np

from samplers.tempering.particles import Population

CORE = 0.7  # of the tempered particles: those at which the fit is highest, relative to the density
SIGNIFICANT = 3.0  # standard errors


class Coverage:
    """A watch on the share of particles in the fit's core. Make it when they have just reached beta = 1."""

    def __init__(self, population: Population) -> None:
        _, log_ratios = population.at(0.0)  # ln(fit / density)
        self._population = population
        self._edge = np.quantile(log_ratios, 1 - CORE, method="lower")
        self._tempered = float(np.mean(log_ratios >= self._edge))
        self._noise = math.sqrt(2 * (1 - CORE) / CORE / len(log_ratios))

    def log_shortfall(self) -> float:
        """What ln Z lacks, by the particles as they are now; 0 if that is within the noise."""
        _, log_ratios = self._population.at(0.0)
        inside = log_ratios >= self._edge
        shortfall = math.log(self._tempered * len(inside) / max(inside.sum(), 1))
        return shortfall if shortfall > SIGNIFICANT * self._noise else 0.0

    def error_of(self, shortfall: float) -> float:
        """The error of a correction to ln Z. Particles may still be draining, so it is trusted to half its size."""
        return math.hypot(self._noise, shortfall / 2) if shortfall else 0.0
