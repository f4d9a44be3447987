"""Compare the processes that the noise values speak of with those of the model."""

from collections.abc import Iterator, Sequence

from ptadensity.parts.processes import Process
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.pulsars.findings import Finding, listed
from ptadensity.pulsars.noise.noise_processes import (
    CHROMATIC,
    DIP,
    DM,
    OTHER,
    RED,
    NoiseFamily,
    family_of,
    noise_processes,
)
from ptadensity.pulsars.pulsar import Pulsar

GENERIC = (RED, DM, CHROMATIC, DIP)  # of which a process under any name will do


def unmodelled_findings(
    pulsars: Sequence[Pulsar], processes: Sequence[Sequence[Process]], signals: Sequence[Signal]
) -> Iterator[Finding]:
    """One finding for the array, if its noise values speak of processes that the model lacks.

    `processes` holds each pulsar's.
    """
    lacking: dict[NoiseFamily, list[tuple[str, str]]] = {}
    for pulsar, own in zip(pulsars, processes, strict=True):
        seen = [signal for signal in signals if pulsar.name in (signal.pulsars or [pulsar.name])]
        labels = [signal.name.removeprefix(f"{pulsar.name}_") for signal in seen]
        names = {*(process.label for process in own), *labels, *(key for signal in seen for key in signal.parameters)}
        families = {_family(process) for process in own if not process.common}
        families |= {DIP for label in labels if family_of(label) is DIP}
        for name in noise_processes(pulsar):
            if name not in names and (family_of(name) not in families or family_of(name) not in GENERIC):
                lacking.setdefault(family_of(name), []).append((name, pulsar.name))
    if lacking:
        parts = [_in_words(family, cases) for family, cases in lacking.items()]
        yield Finding("unmodelled", (), f"the noise values hold processes that the model lacks: {'; '.join(parts)}")


def _family(process: Process) -> NoiseFamily:
    if process.solar_wind or process.selection is not None:
        return OTHER
    if process.index_prior:
        return CHROMATIC
    return {0.0: RED, 2.0: DM}.get(process.chromatic_index, CHROMATIC)


def _in_words(family: NoiseFamily, cases: Sequence[tuple[str, str]]) -> str:
    """A phrase for one family of missing processes. `cases` are pairs of a process's name and a pulsar's."""
    names = list(dict.fromkeys(name for name, _ in cases if name))
    pulsars = list(dict.fromkeys(pulsar for _, pulsar in cases))
    spelled = f" ({listed(names, 3)})" if names else ""
    return f"{family.label}{spelled} in {pulsars[0] if len(pulsars) == 1 else f'{len(pulsars)} pulsars'}"
