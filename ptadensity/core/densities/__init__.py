"""The equations: the posterior in its collapsed and standardized forms, and the marginal likelihood."""
