"""Blocked sweeps, for a density whose blocks are independent given a shared part."""
