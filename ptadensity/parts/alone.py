"""What a model of an array says of one pulsar's noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ptadensity.parts.part_lists import ModelPart, white_parts
from ptadensity.parts.processes import Process
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.parts.white import WhiteNoise, white_noise


def is_array_wide(part: ModelPart) -> bool:
    """Whether it is a common process, or a signal that is not one pulsar's own."""
    if isinstance(part, Signal):
        return part.is_shared
    return isinstance(part, Process) and part.common


def parts_of_pulsar(parts: Sequence[ModelPart], name: str) -> list[ModelPart]:
    """Those that it has for itself, with no mention of another. With no white noise there, it gets the default."""
    own: list[ModelPart] = []
    for part in parts:
        if isinstance(part, WhiteNoise) or is_array_wide(part) or name not in (part.pulsars or [name]):
            continue
        if isinstance(part, Signal):
            own.append(replace(part, pulsars=(name,)))
        elif part.basis is not None:
            own.append(replace(part, name=part.label, pulsars=None))
        elif frequencies := part.frequencies.get(name) if isinstance(part.frequencies, Mapping) else part.frequencies:
            span = part.span.get(name, "array") if isinstance(part.span, Mapping) else part.span
            own.append(replace(part, name=part.label, pulsars=None, frequencies=frequencies, span=span))
    return [*own, *(white_of_pulsar(white_parts(parts), name) or white_of_pulsar([white_noise()], name))]


def white_of_pulsar(parts: Sequence[WhiteNoise], name: str) -> list[WhiteNoise]:
    """The part that names it, or else the one for all pulsars, if there is either."""
    named = [part for part in parts if name in (part.pulsars or ())]
    chosen = named or [part for part in parts if part.pulsars is None]
    # A selection that serves several pulsars need not match any TOA of this one.
    return [replace(part, pulsars=None, allow_empty=part.allow_empty or part.pulsars != (name,)) for part in chosen]
