"""What a sampler returns."""

from dataclasses import dataclass

import numpy as np

from samplers.fit import PyTree


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Draws and their diagnostics, as NumPy arrays.

    Attributes:
        draws: What `keep` returned, with (chains, draws) in front of each array.
        positions: Whole positions of up to 128 evenly spaced draws from each chain, along one first axis.
        statistics: (chains, draws) arrays under ArviZ's names: `lp` (the log-density passed in), `energy`,
            `diverging`, `acceptance_rate`, `n_steps`, `tree_depth` and `step_size`.
        rhat: Rank-normalized split R-hat, shaped like one draw.
        ess_bulk: Bulk effective sample size, shaped like one draw.
        ess_tail: Tail (5 and 95%) effective sample size, shaped like one draw.
        converged: Whether every target was met.
        interrupted: Whether Ctrl-C ended the sampling.
        problems: What went wrong or needs care, in words. Empty for a clean run.
        divergences: The number of divergent transitions after warm-up.
        gradient_evaluations: For "warmup" and "sampling", over all chains. Warm-up includes the map's fit.
        seconds: Wall-clock time of "warmup" (with fitting and compiling) and "sampling".
    """

    draws: PyTree
    positions: PyTree
    statistics: dict[str, np.ndarray]
    rhat: PyTree
    ess_bulk: PyTree
    ess_tail: PyTree
    converged: bool
    interrupted: bool
    problems: tuple[str, ...]
    divergences: int
    gradient_evaluations: dict[str, int]
    seconds: dict[str, float]

    def __repr__(self) -> str:
        chains, draws = self.statistics["lp"].shape
        return f"Result({chains} chains of {draws} draws, converged={self.converged}, problems={self.problems})"
