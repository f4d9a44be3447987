"""How much each pulsar supports a common process."""
