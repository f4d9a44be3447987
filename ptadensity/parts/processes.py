"""A stochastic process: a prior on the coefficients of a basis, in each pulsar alone or common to all."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ptadensity.parts.anisotropy import Anisotropy
from ptadensity.parts.bases.custom import BasisFunction
from ptadensity.parts.distributions import Distribution
from ptadensity.parts.frequencies import Counts, Grid, Span
from ptadensity.parts.priors.basic import Prior, uniform
from ptadensity.parts.sampled_correlations import SampledPattern
from ptadensity.parts.spectra import Spectrum
from ptadensity.pulsars.selections import Selection

SWITCH, SWITCHED_ON = uniform(0, 1), 0.5  # the prior of a pulsar's k_drop, and the value from which it has the process

Pattern = Callable[[np.ndarray], np.ndarray] | SampledPattern | Anisotropy


@dataclass(frozen=True, kw_only=True, eq=False)
class Process:
    """One term of the paper's prior covariance, phi, as made by `red_noise`, `common_process` and their like.

    Without a correlation, each pulsar has its own parameters and its own independent realization.

    >>> import ptadensity as pta
    >>> background: pta.Process = pta.common_process()
    >>> background.name, background.common
    ('gw', True)
    """

    name: str
    spectrum: Spectrum
    frequencies: Counts
    span: Span
    chromatic_index: float
    correlation: Pattern | None
    cutoff: float | None  # None without inter-frequency correlations
    distribution: Distribution | None
    selection: Selection | None = None
    pulsars: tuple[str, ...] | None = None
    grid: Grid = field(default_factory=Grid)
    index_prior: Prior | None = None  # of a chromatic index that is sampled; `chromatic_index` is then 0
    solar_wind: bool = False
    dropout: bool = False
    # A common process has columns in every pulsar. With these names, it is switched off in all the others.
    switched_on: tuple[str, ...] | None = None
    # The rest are for `custom_process`. Its spectrum takes the columns' coordinates, and it has no frequencies or span.
    basis: BasisFunction | None = None
    dense: bool = False  # whether the spectrum's function gives a covariance matrix

    @property
    def common(self) -> bool:
        return self.correlation is not None

    @property
    def has_switches(self) -> bool:
        """Whether it is multiplied by 1 or 0 in each pulsar: by sampled switches, or by fixed ones."""
        return self.dropout or self.switched_on is not None

    @property
    def label(self) -> str:
        """What follows a pulsar's name in those of its parameters. One pulsar's process may bear that name already."""
        is_lone = self.pulsars is not None and len(self.pulsars) == 1
        return self.name.removeprefix(f"{self.pulsars[0]}_") if self.pulsars and is_lone else self.name
