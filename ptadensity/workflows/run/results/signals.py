"""What a run watches and reports of its deterministic signals."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from ptadensity.core.deterministic.placement import Source
from ptadensity.core.parameters.naming import Arrays
from ptadensity.model.model import Model

APART = 1.1  # an R-hat above this is taken for separate modes, and not for slow mixing


def sources_of(model: Model) -> tuple[Source, ...]:
    return model.signals.placed.sources if model.signals else ()


def folded(model: Model, theta: Arrays) -> Arrays:
    """Quantities that the signals' symmetries leave alone. R-hat of an angle that hops between images is half blind."""
    values: Arrays = {}
    for source in sources_of(model):
        angles = source.signal.folds(**source.shared(theta, model.dtype)) if source.signal.folds else {}
        for label, angle in angles.items():
            values |= {f"{f.__name__}({label}) of {source.signal.name}": f(angle) for f in (jnp.cos, jnp.sin)}
    return values


def shared_draws(source: Source, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Flat draws of the waveform's arguments that all pulsars share, the fixed ones too."""
    count = np.size(next(iter(draws.values())))
    return {
        name: np.ravel(draws[slot.key]).astype(float) if slot.key in draws else np.full(count, slot.fixed)
        for name, slot in source.slots.items()
        if slot.sources is None
    }


def sampled_names(model: Model, source: Source) -> list[str]:
    return [p.key for p in source.sampled(model.signals.placed.parameters)] if model.signals else []


def separate_modes(model: Model, draws: Mapping[str, np.ndarray], rhat: Mapping[str, np.ndarray]) -> list[str]:
    found = []
    for source in sources_of(model):
        worst = max(sampled_names(model, source), key=lambda name: np.nan_to_num(rhat[name]), default=None)
        if worst and rhat[worst] > APART and len(draws[worst]) > 1:
            medians = ", ".join(f"{median:.3f}" for median in np.median(draws[worst], axis=1))
            found.append(
                f"the chains may be in different modes of {source.signal.name}: their medians of {worst} are "
                f"{medians}. Their pooled draws do not weigh those modes, so look at each chain in trace.png."
            )
    return found


def describe_signals(model: Model) -> dict[str, dict[str, Any]]:
    """For summary.json."""
    signals = model.signals
    return {
        name: {"prior_removed": 1 - signals.prior.shares.get(name, 1.0), "basis_error": signals.errors.get(name)}
        for name in (source.signal.name for source in sources_of(model))
        if signals
    }
