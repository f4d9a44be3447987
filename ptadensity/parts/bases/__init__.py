"""What a column is: the matrices of a pulsar's TOAs on which processes and signals are expanded."""
