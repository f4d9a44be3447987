"""What a sampler returns."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Shaped

from samplers.convergence.shares import Share
from samplers.runtime.trees import PyTree


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Draws and their diagnostics, as NumPy arrays. Those of `smc` and `vi` make one chain.

    Attributes:
        draws: What `keep` returned, with (chains, draws) in front of each array.
        positions: Whole positions of up to 128 evenly spaced draws from each chain, along one first axis.
            Vectorized chains hold up to 1,024 between them.
        lp_of_positions: The log-density that the sampler found at each of those.
        statistics: (chains, draws) arrays under ArviZ's names: `lp` (the log-density passed in), `energy`,
            `diverging`, `acceptance_rate`, `n_steps`, `tree_depth` and `step_size`; the index of the `region`;
            and, with a jump, `jump_accepted`. Vectorized chains have no `tree_depth`.
            `smc` gives those of its last move, without `tree_depth` or
            `jump_accepted`. `vi` gives `lp`, and `log_weight`: that less the fit's log-density. `sweeps` gives
            `lp`, `region`, the `acceptance_rate` of the shared coordinates and the blocks' `own_acceptance_rate`, and
            of the latents' step `latent_acceptance_rate`, `diverging`, `n_steps` and `step_size`.
        rhat: Rank-normalized split R-hat, shaped like one draw. With `superchains`, it is nested.
        ess_bulk: Bulk effective sample size, shaped like one draw.
        ess_tail: Tail (5 and 95%) effective sample size, shaped like one draw.
        converged: Whether every target was met.
        interrupted: Whether Ctrl-C ended the sampling.
        problems: What went wrong or needs care, in words. Empty for a clean run.
        divergences: The number of divergent transitions after warm-up.
        gradient_evaluations: For "warmup" and "sampling", over all chains. Warm-up includes the map's fit.
            `sweeps` takes no gradient of the blocks' terms, and counts its evaluations of those.
        seconds: Wall-clock time of "warmup" (with fitting and compiling) and "sampling".
        fitted: The transport's fitted parameters, if there was one; with regions, those of the one with the most mass.
        regions: Where several of the transport's regions hold mass, each one's `name`, its share by the fits
            (`fitted`), its share of the draws (`sampled`) with the `error` of that, and their number of `visits`.
        superchains: The number that vectorized chains form. Chain i belongs to number i % superchains.
        log_evidence: From `smc`, the logarithm of the density's integral.
        log_evidence_error: Its standard error.
        betas: From `smc`, the inverse temperatures, from 0 to 1.
        elbo: From `vi`, its lower bound on that logarithm.
        pareto_k: From `vi`, the tail index of its importance weights. Above 0.7 the fit is not to be trusted.
    """

    draws: PyTree
    positions: PyTree
    statistics: dict[str, Shaped[np.ndarray, "chains draws"]]
    rhat: PyTree
    ess_bulk: PyTree
    ess_tail: PyTree
    converged: bool
    interrupted: bool
    problems: tuple[str, ...]
    divergences: int
    gradient_evaluations: dict[str, int]
    seconds: dict[str, float]
    fitted: PyTree = None
    regions: tuple[Share, ...] = ()
    lp_of_positions: Float[np.ndarray, " positions"] | None = None
    superchains: int | None = None
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    betas: tuple[float, ...] = ()
    elbo: float | None = None
    pareto_k: float | None = None

    def __repr__(self) -> str:
        chains, draws = self.statistics["lp"].shape
        return f"Result({chains} chains of {draws} draws, converged={self.converged}, problems={self.problems})"
