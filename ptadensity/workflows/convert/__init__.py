"""Pulsars as feather files."""
