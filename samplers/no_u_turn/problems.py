"""What to tell the user about chains that diverge, or hardly move."""

import numpy as np

from samplers.no_u_turn.kernel import MAX_DOUBLINGS

DIVERGENCE_LIMIT = 0.005  # the share of divergent transitions from which a run warns


def cautions(statistics: dict[str, np.ndarray]) -> list[str]:
    """Messages about divergences and trajectories that never turn, from (chains, draws) statistics."""
    found = []
    share = statistics["diverging"].mean()
    if share >= DIVERGENCE_LIMIT:
        found.append(
            f"{share:.1%} of the transitions diverged, so the draws may miss narrow parts of the posterior. "
            "A higher target acceptance rate takes smaller steps."
        )
    for i, depths in enumerate(statistics.get("tree_depth", ())):
        share = np.mean(depths >= MAX_DOUBLINGS)
        if share > 0.5:
            found.append(
                f"chain {i} is nearly stuck: {share:.0%} of its trajectories hit the limit of {2**MAX_DOUBLINGS - 1} "
                f"steps, of size {statistics['step_size'][i, -1]:.2g}."
            )
    return found
