"""Which process owns which column of a model's arrays, and the data (R, y) on those columns."""
