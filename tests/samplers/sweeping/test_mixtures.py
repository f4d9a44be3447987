"""The mixtures that warm-up fits."""

import numpy as np

from samplers.sweeping.mixtures import draw_from, fit_mixture


def test_sharp_clusters_that_lie_far_apart_stay_sharp():
    """As from two chains that never meet. The parts are then about five times as wide as the draws, not 300."""
    random, used = np.random.default_rng(0), np.ones((1, 2), bool)
    draws = random.normal(size=(400, 1, 2)) * [1, 1e-3]
    draws[200:, 0, 1] += 2
    drawn = draw_from(fit_mixture(draws, np.ones(400), used, 1e-4, clusters=True), used, random, 1000)
    for centre in (0, 2):
        assert 0.35 < np.mean(np.abs(drawn[:, 0, 1] - centre) < 0.015) < 0.55
