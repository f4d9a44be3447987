"""Figures, for `save` or `figure.savefig(path)`. They use no pyplot, and so no screen and no global state."""

from ptadensity.workflows.campaign.figure import detection_rates
from ptadensity.workflows.dropout.figure import dropout_factors
from ptadensity.workflows.factorized.figure import factorized_likelihood
from ptadensity.workflows.optstat.figure import pair_correlations
from ptadensity.workflows.run.figures.chains import trace
from ptadensity.workflows.run.figures.corners import corner, overlay
from ptadensity.workflows.run.figures.delays import reconstruction
from ptadensity.workflows.run.figures.frequencies import covariance, spectrum
from ptadensity.workflows.run.figures.sky import background_map
from ptadensity.workflows.run.figures.sky_angles import correlations
from ptadensity.workflows.run.figures.sources import sky_map, strain_limits
from ptadensity.workflows.shared.figures.saving import save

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
