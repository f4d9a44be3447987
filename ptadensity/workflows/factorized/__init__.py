"""The likelihood of an uncorrelated common process, as a product over pulsars."""
