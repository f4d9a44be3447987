"""Timings and long runs. Run each as `python -m bench.NAME` from the project's root."""
