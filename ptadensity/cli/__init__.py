"""The command line: the only code that imports both `ptadensity` and `samplers`."""
