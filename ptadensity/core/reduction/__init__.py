"""From TOAs, or from other codes' products, to each pulsar's (R, y), on the host in float64."""
