"""The spans of time that set the Fourier bases."""

from collections.abc import Sequence

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.pulsars.pulsar import MAX_SPAN, Pulsar, describe


def spans_of(pulsars: Sequence[Pulsar]) -> tuple[float, tuple[float, ...]]:
    """The array's span and each pulsar's, s."""
    ranges = np.array([(np.min(pulsar.toas), np.max(pulsar.toas)) for pulsar in pulsars], float)
    for pulsar, (first, last) in zip(pulsars, ranges, strict=True):
        if first == last:
            raise InputError(f"{describe(pulsar)}: all TOAs are at one time")
    if np.ptp(ranges) > MAX_SPAN:
        earliest, latest = pulsars[int(ranges[:, 0].argmin())], pulsars[int(ranges[:, 1].argmax())]
        raise InputError(f"{describe(earliest)}: starts over a century before {latest.name} ends; use one zero of time")
    return float(np.ptp(ranges)), tuple(np.ptp(ranges, axis=1).tolist())
