"""The optimal statistic and its p-values."""
