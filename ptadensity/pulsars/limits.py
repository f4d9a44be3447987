"""Sizes that no real array comes near. They are checked before the memory is taken."""

from ptadensity._base.errors import InputError

MAX_PULSARS = 20_000
MAX_TOAS = 5_000_000  # in one pulsar; NANOGrav's largest has 60,000
MAX_COLUMNS = 50_000  # of its timing model and Fourier bases
MAX_BYTES = 4 * 2**30  # of one pulsar's matrix, or of the arrays in one file
MAX_TEXT_BYTES = 2**28


def check_size(toas: int, columns: int, where: str) -> None:
    """Refuse a pulsar whose float64 matrix of this shape would be too large. `where` starts the message."""
    if toas > MAX_TOAS or columns > MAX_COLUMNS or 8 * toas * columns > MAX_BYTES:
        raise InputError(
            f"{where}: {toas:,} TOAs by {columns:,} columns is past the limit of {MAX_TOAS:,} TOAs, "
            f"{MAX_COLUMNS:,} columns and {MAX_BYTES / 2**30:g} GiB for one pulsar"
        )


def check_bytes(size: int, where: str, limit: int = MAX_BYTES) -> None:
    """Refuse a file or an array of more than `limit` bytes."""
    if size > limit:
        raise InputError(f"{where}: it holds {size / 2**30:.3g} GiB, which is past the limit of {limit / 2**30:g} GiB")


def check_count(pulsars: int, where: str) -> None:
    """Refuse an array of too many pulsars."""
    if pulsars > MAX_PULSARS:
        raise InputError(f"{where}: {pulsars:,} pulsars is past the limit of {MAX_PULSARS:,}")
