"""The densities and the vectorized chains on an accelerator, or compiled for one where there is none."""
