"""Learned changes of variables that make a density nearly normal, and the density as seen through them."""

from samplers.maps.optimizer import Schedule
from samplers.maps.regions import LEAST_SHARE
from samplers.maps.survey import fit_atlas

__all__ = ["LEAST_SHARE", "Schedule", "fit_atlas"]
