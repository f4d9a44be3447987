"""Choose a sampler for a model, call it, and check its precision."""
