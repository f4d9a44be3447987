"""The tree of conditionals by which a model's slow coordinates move. This is on the host.

    settle: a pass over the TOAs, which serves any try at the full price
    +- any process, with nothing eliminated (only if some mix their columns, or have a parameter for each bin)
    +- one process at a time, with the other columns eliminated
    +- two at a time
    +- the pulsars' own signals, with every column factored
       +- the shared signals
       +- the ECORRs, given drawn coefficients
          +- the EFACs and EQUADs, given the drawn jitter too
    +- some ECORRs of a wide pulsar, with every coefficient integrated out

The processes come first, since they use the signals and the white noise that `settle` saw. The white noise comes last,
since its moves make all that stale, and the last conditional has to pass over the TOAs again. A DMJUMP moves only at
the full price, as drawn DMX coefficients would pin it down.
"""

import numpy as np
from jaxtyping import Bool, Int

from ptadensity._base.pytrees import Bound
from ptadensity.moves.blocks import costs, epochs, processes, ridges, settling, signals, swaps, white
from ptadensity.moves.blocks.likelihood import BlockedDensity
from ptadensity.moves.transport.start import reference_normals
from samplers import Conditional, SlowPart
from samplers.sweeping import ALL_BLOCKS, HELD

# The least room is this share of a pulsar's slow columns. Each cache costs about one whole factorization, and each try
# the cube of this share of one.
LEAST_ROOM = 1 / 3


def slow_part(blocked: BlockedDensity) -> SlowPart:
    """The chains start at the reference white noise."""
    places = blocked.slow
    start = np.zeros(places.labels.shape)
    for key, normals in reference_normals(blocked.density).items():
        start[places.groups[key], places.slots[key]] = normals
    return SlowPart(
        labels=places.labels,
        blocks=np.where(np.isin(places.kinds, "shared signal"), ALL_BLOCKS, places.pulsars),
        start=start,
        settle=Bound(settling.settle, blocked),
        select=Bound(settling.select, blocked),
        cost=costs.of_settling(blocked),
        conditionals=(
            *_on_all_columns(blocked),
            *_on_kept_columns(blocked),
            *_of_signals(blocked),
            *_on_epochs(blocked),
        ),
    )


def _by_pulsar(blocked: BlockedDensity, *kinds: str) -> Int[np.ndarray, " groups"]:
    """Deciders by which each pulsar's term decides its groups of these kinds."""
    return np.where(np.isin(blocked.slow.kinds, kinds), blocked.slow.pulsars, HELD)


def _own_processes(blocked: BlockedDensity) -> Bool[np.ndarray, "pulsars own"]:
    """The own coordinates that change the fast columns alone. The switch of a common process changes others."""
    coordinates = blocked.coordinates
    common = {p.name for p in blocked.layout.placements if p.process.common}
    is_free = np.zeros(coordinates.own_labels.shape, bool)
    for p in coordinates.own_parameters:
        is_free[p.pulsars, coordinates.slots[p.key]] = p.process not in common
    return is_free


def _on_all_columns(blocked: BlockedDensity) -> list[Conditional]:
    if not {"mixing", "bins"} & set(blocked.slow.kinds):
        return []
    functions = Bound(processes.keep_all, blocked), Bound(processes.terms_on_all, blocked)
    deciders = _by_pulsar(blocked, "mixing", "bins", "process")
    return [Conditional(deciders, *functions, costs.on_all_columns(blocked), own=_own_processes(blocked))]


def _on_kept_columns(blocked: BlockedDensity) -> list[Conditional]:
    """One conditional has room for a pulsar's widest process, and another for two that take each other's place."""
    places = blocked.slow
    if "process" not in places.kinds:
        return []
    sizes = processes.columns_of_groups(blocked).sum(axis=1)
    by_pulsar = [np.sort(sizes[places.pulsars == pulsar]) for pulsar in range(blocked.layout.shape[0])]
    for_one = np.array([max(own[-1:].sum(), int(LEAST_ROOM * own.sum())) for own in by_pulsar])
    for_two = np.array([own[-2:].sum() for own in by_pulsar])

    def with_room(widths: Int[np.ndarray, " pulsars"]) -> Conditional:
        room = processes.Room(widths=widths)
        functions = Bound(processes.keep_chosen, blocked, room), Bound(processes.terms_on_kept, blocked)
        cost = costs.on_kept_columns(blocked, room)
        return Conditional(_by_pulsar(blocked, "process"), *functions, cost, _own_processes(blocked), sizes, widths)

    pairs = swaps.swap_places(blocked)
    narrow = with_room(for_one)._replace(proposals=(Bound(swaps.swap, pairs),) if pairs else ())
    return [narrow, with_room(for_two)] if np.any(for_two > for_one) else [narrow]


def _of_signals(blocked: BlockedDensity) -> list[Conditional]:
    """The white noise needs these factors too, and so has this parent even where there is no signal."""
    has_own = "signal" in blocked.slow.kinds
    if not (blocked.slow.signals or blocked.slow.white):
        return []
    functions = Bound(signals.factor, blocked), Bound(signals.own_terms, blocked) if has_own else None
    children = *_of_shared_signals(blocked), *_of_white_noise(blocked)
    return [Conditional(_by_pulsar(blocked, "signal"), *functions, costs.of_signals(blocked), children=children)]


def _of_shared_signals(blocked: BlockedDensity) -> list[Conditional]:
    is_shared = np.isin(blocked.slow.kinds, "shared signal")
    functions = Bound(signals.same_factors), Bound(signals.shared_term, blocked)
    cost = 0.0, float(np.sum(costs.of_signals(blocked)[1]))
    return [Conditional(np.where(is_shared, 0, HELD), *functions, cost)] if is_shared.any() else []


def _of_white_noise(blocked: BlockedDensity) -> list[Conditional]:
    places = blocked.slow
    if not places.white:
        return []
    assert blocked.density.white is not None
    has_jitter = "jitter" in places.kinds
    typical = ridges.typical_variances(blocked.density.white, places)
    of_variances = Conditional(
        deciders=np.where(np.char.endswith(places.kinds, "variances"), np.arange(len(places.kinds)), HELD),
        condition=Bound(white.draw_rest, blocked),
        log_terms=Bound(white.variance_terms, blocked),
        cost=costs.of_variances(blocked),
        is_auxiliary=True,
        proposals=(Bound(ridges.along_ridges, blocked, typical),),
    )
    functions = Bound(white.draw_dense, blocked), Bound(white.jitter_terms, blocked) if has_jitter else None
    cost = costs.of_jitter(blocked)
    return [Conditional(_by_pulsar(blocked, "jitter"), *functions, cost, is_auxiliary=True, children=(of_variances,))]


def _on_epochs(blocked: BlockedDensity) -> list[Conditional]:
    found = epochs.epochs_of(blocked)
    if not found.sizes.any():
        return []
    functions = Bound(epochs.keep_epochs, blocked, found), Bound(epochs.terms_on_epochs, blocked)
    deciders, rooms = np.where(found.sizes > 0, blocked.slow.pulsars, HELD), epochs.rooms_by_pulsar(blocked, found)
    return [Conditional(deciders, *functions, costs.on_epochs(blocked, rooms), sizes=found.sizes, room=rooms)]
