"""The goals at which a run stops, and how far the draws are from them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from samplers.convergence.diagnostics import diagnose
from samplers.convergence.shares import Share
from samplers.runtime.programs import result_shapes
from samplers.runtime.trees import PyTree


class ConvergenceGoals(NamedTuple):
    """The limits on R-hat and the ESS. Each is a number, or a pytree of them like (a prefix of) one draw."""

    max_rhat: PyTree
    min_ess_bulk: PyTree
    min_ess_tail: PyTree
    names: PyTree = None  # arrays of strings, exactly like one draw

    @property
    def limits(self) -> tuple[PyTree, PyTree, PyTree]:
        return self.max_rhat, self.min_ess_bulk, self.min_ess_tail

    def check(self, keep: Callable[[PyTree], PyTree] | None, position: PyTree) -> None:
        """Refuse a goal whose structure is not that of a draw, before any work is done."""
        draw = position if keep is None else result_shapes(keep, position)
        for limit in self.limits:
            jax.tree.broadcast(limit, draw)


class Verdict(NamedTuple):
    rhat: PyTree
    ess_bulk: PyTree
    ess_tail: PyTree
    met: bool
    shortfall: float  # about how many times longer the chains must be
    worst: str  # the quantity that is furthest from its goal, in words


def judge(
    draws: PyTree, goals: ConvergenceGoals, shares: Sequence[Share] = (), superchains: int | None = None
) -> Verdict:
    """How a pytree of (chains, draws, ...) arrays, and the regions' shares of them, stand against the goals."""
    arrays, structure = jax.tree.flatten(draws)
    found = [diagnose(array, superchains) for array in arrays]
    limits = zip(*(jax.tree.leaves(jax.tree.broadcast(limit, draws)) for limit in goals.limits), strict=True)
    met = True
    shortfall = 0.0
    worst = ""
    for i, (diagnostics, limit) in enumerate(zip(found, limits, strict=True)):
        rhat, bulk, tail = diagnostics
        max_rhat, min_bulk, min_tail = limit
        enough_tail = (tail >= min_tail) | np.equal(min_tail, 0)
        met &= bool(np.all((rhat < max_rhat) & (bulk >= min_bulk) & enough_tail))
        for label, value, ratio in (
            ("nested R-hat {:.3f}" if superchains else "R-hat {:.3f}", rhat, (rhat - 1) / np.subtract(max_rhat, 1)),
            ("bulk ESS {:.0f}", bulk, min_bulk / bulk),
            ("tail ESS {:.0f}", tail, np.where(min_tail, min_tail / tail, 0)),
        ):
            ratio = np.nan_to_num(ratio, nan=np.inf, posinf=np.inf)
            if ratio.size and ratio.max() > shortfall:
                element = np.unravel_index(ratio.argmax(), ratio.shape)
                shortfall = float(ratio.max())
                worst = f"{label.format(value[element])} for {_name(draws, goals.names, i, element) or 'the draw'}"
    for share in shares:
        met &= share.shortfall <= 1
        if share.shortfall > shortfall or share.missed:
            shortfall = max(shortfall, share.shortfall)
            worst = share.complaint
    return Verdict(
        rhat=jax.tree.unflatten(structure, [each.rhat for each in found]),
        ess_bulk=jax.tree.unflatten(structure, [each.ess_bulk for each in found]),
        ess_tail=jax.tree.unflatten(structure, [each.ess_tail for each in found]),
        met=met,
        shortfall=shortfall,
        worst=worst,
    )


def _name(draws: PyTree, names: PyTree, leaf: int, element: tuple[np.intp, ...]) -> str:
    """The name of one element of one array of a draw: the user's name for it, or else its path."""
    if names is not None:
        return str(np.asarray(jax.tree.leaves(names)[leaf])[element])
    path, _ = jax.tree.leaves_with_path(draws)[leaf]
    return jax.tree_util.keystr(path, simple=True, separator=".") + "".join(f"[{j}]" for j in element)
