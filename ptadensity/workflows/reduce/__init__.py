"""A saved reduction of the pulsars."""
