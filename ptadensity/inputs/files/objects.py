"""Pulsars that are already in memory, with noise values from a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.noise import with_noise
from ptadensity.inputs.files.noise_files import NoiseSource
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar


def as_pulsars(
    pulsars: Iterable[object],
    *,
    noise: NoiseSource | None = None,
    ignore_noise_keys: str | Sequence[str] = (),
    lone_ecorr: bool | None = None,
) -> tuple[Pulsar, ...]:
    """Checked `Pulsar`s, in the order given. `reduce`, `build_model` and `simulate` call this themselves.

    Args:
        pulsars: `Pulsar`s, or the pulsar objects of enterprise or discovery, with their `noisedict` if they have one.
            Their flags and their positions in the solar system are kept.
        noise: White-noise values to use in place of their own, as for `read`.
        ignore_noise_keys: Patterns of the noise keys to leave out, likewise.
        lone_ecorr: Whether a TOA that is alone in its epoch has ECORR, likewise.

    Example:
        >>> from types import SimpleNamespace
        >>> import ptadensity as pta
        >>> theirs = SimpleNamespace(  # with the attributes of enterprise's pulsars
        ...     name="J0000+0000", toas=[4.6e9, 4.7e9], residuals=[1e-6, -1e-6], toaerrs=[1e-6, 1e-6],
        ...     backend_flags=["ASP", "ASP"], Mmat=[[1], [1]], pos=[1, 0, 0], flags={"fe": ["430", "L-wide"]},
        ... )
        >>> (pulsar,) = pta.as_pulsars([theirs], noise={"J0000+0000_ASP_efac": 1.1})
        >>> pulsar, pulsar.flags["fe"].tolist()
        (Pulsar('J0000+0000', 2 TOAs), ['430', 'L-wide'])
    """
    checked = with_noise(checked_pulsars(pulsars), noise, ignore_noise_keys)
    if lone_ecorr is None:
        return checked
    if not isinstance(lone_ecorr, bool):
        raise InputError(f"lone_ecorr must be true or false, not {lone_ecorr!r}")
    return tuple(replace(pulsar, lone_ecorr=lone_ecorr) for pulsar in checked)
