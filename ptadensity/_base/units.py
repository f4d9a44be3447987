"""Units. Files, parameters and results are in seconds; arrays on the device are in nanoseconds."""

DAY = 86400.0
YEAR = 365.25 * DAY
NANOSECOND = 1e-9
