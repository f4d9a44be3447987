"""Choose some of an array's pulsars, by name."""

from collections.abc import Sequence
from typing import overload

from ptadensity._base.checks import refuse_unknown
from ptadensity.core.reduction import square_root
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.config.processes import Data, names_of
from ptadensity.inputs.files.read import check_names
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar


@overload
def select_pulsars(data: Reduction, names: Sequence[str]) -> Reduction: ...
@overload
def select_pulsars(data: Sequence[Pulsar], names: Sequence[str]) -> tuple[Pulsar, ...]: ...
def select_pulsars(data: Data, names: Sequence[str]) -> Data:
    """The named pulsars alone, in the order that `data` has them, as `--pulsars` chooses them.

    A model of the chosen pulsars takes its span from their TOAs. A reduction keeps the span of its bases.

    Args:
        data: Pulsars or a reduction, as `read` returns them.
        names: The pulsars to keep. A name that `data` lacks is refused.

    Example:
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, pulsars=3).pulsars
        >>> [pulsar.name for pulsar in pta.select_pulsars(pulsars, ["SIM0002", "SIM0000"])]
        ['SIM0000', 'SIM0002']
    """
    wanted = check_names(names)
    data = data if isinstance(data, Reduction) else checked_pulsars(data)
    refuse_unknown(wanted, names_of(data), "pulsar")
    return in_order(data, [name for name in names_of(data) if name in wanted])


def in_order(data: Data, names: Sequence[str]) -> Data:
    """These of the pulsars, in the order of `names`."""
    indices = [names_of(data).index(name) for name in names]
    if isinstance(data, Reduction):
        return square_root.select_pulsars(data, indices)
    return tuple(data[i] for i in indices)
