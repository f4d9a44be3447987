"""Check the draws' share in each region against that of the fits, which no draw has shaped."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from samplers.convergence.diagnostics import MIN_DRAWS, correlation_time
from samplers.maps.regions import Regions

NOTABLE = 0.01  # a share that a run may not miss
TOO_FEW = 0.2  # of the fits' share; they are usually good to a factor of two
ENOUGH_VISITS = 10  # chains that have come and gone so often know a share better than the fits do
# The goal for a share's standard error is RELATIVE_ERROR times the share, plus ABSOLUTE_ERROR.
RELATIVE_ERROR = 0.06
ABSOLUTE_ERROR = 0.0025


class Share(NamedTuple):
    """One region's part of the mass."""

    name: str
    fitted: float  # by importance sampling from the regions' maps
    sampled: float  # the share of the draws
    error: float  # the standard error of that
    visits: int  # how often the draws enter it

    @property
    def missed(self) -> bool:
        """Whether the draws give the region far less than the fits do, and have seldom entered it."""
        return self.fitted >= NOTABLE and self.sampled < TOO_FEW * self.fitted and self.visits < ENOUGH_VISITS

    @property
    def shortfall(self) -> float:
        """About how many times more draws are needed to know the share well enough."""
        goal = RELATIVE_ERROR * self.sampled + ABSOLUTE_ERROR
        return math.inf if self.missed else (self.error / goal) ** 2

    @property
    def complaint(self) -> str:
        """What is wrong with the share, for a message."""
        if self.missed:
            return (
                f"it may have missed the region where {self.name}, which holds about {self.fitted:.0%} of the "
                f"mass but {self.sampled:.1%} of the draws"
            )
        return f"a share of {self.sampled:.3f} +- {self.error:.3f} for the region where {self.name}"


def shares_of(
    labels: Int[np.ndarray, "chains draws"], fitted: Float[np.ndarray, " regions"], regions: Regions | None
) -> tuple[Share, ...]:
    """The share of each region that holds mass, if there are several. `labels` are the draws' regions."""
    if regions is None or np.count_nonzero(fitted) < 2:
        return ()
    shares = []
    for region in np.flatnonzero(fitted).tolist():
        members = (labels == region).astype(float)
        time = correlation_time(members) if members.shape[1] >= MIN_DRAWS else members.shape[1]
        error = math.sqrt(members.var() * time / members.size)
        visits = int(np.sum(np.diff(members) > 0))
        shares.append(Share(regions.names[region], float(fitted[region]), float(members.mean()), error, visits))
    return tuple(shares)
