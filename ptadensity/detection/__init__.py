"""How strong the evidence is: what Bayes factors are made from, and the optimal statistic."""
