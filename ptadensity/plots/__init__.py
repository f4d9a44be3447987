"""Figures, for `figure.savefig(path)`. They use no pyplot, and so no screen and no global state."""

from ptadensity.plots.delays import reconstruction
from ptadensity.plots.frequencies import covariance, spectrum
from ptadensity.plots.sky_angles import correlations

__all__ = ["correlations", "covariance", "reconstruction", "spectrum"]
