"""A posterior in coordinates that suit any gradient sampler."""
