"""A saved run's figures, drawn again."""
