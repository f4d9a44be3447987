"""From a disk or a seed to a model: data files, model files and simulated arrays."""
