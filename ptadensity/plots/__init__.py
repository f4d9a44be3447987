"""Figures, for `save` or `figure.savefig(path)`. They use no pyplot, and so no screen and no global state."""

from ptadensity.plots.campaigns import detection_rates
from ptadensity.plots.chains import trace
from ptadensity.plots.corners import corner, overlay
from ptadensity.plots.delays import reconstruction
from ptadensity.plots.frequencies import covariance, spectrum
from ptadensity.plots.pairs import pair_correlations
from ptadensity.plots.saving import save
from ptadensity.plots.sky import background_map
from ptadensity.plots.sky_angles import correlations
from ptadensity.plots.sources import sky_map, strain_limits
from ptadensity.plots.support import dropout_factors, factorized_likelihood

__all__ = [
    "background_map",
    "corner",
    "correlations",
    "covariance",
    "detection_rates",
    "dropout_factors",
    "factorized_likelihood",
    "overlay",
    "pair_correlations",
    "reconstruction",
    "save",
    "sky_map",
    "spectrum",
    "strain_limits",
    "trace",
]
