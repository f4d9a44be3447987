"""The optimal statistic's false alarms and detections, in many simulated data sets."""
