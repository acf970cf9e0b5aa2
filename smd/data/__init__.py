"""Error models, shot files, sampling and device data sets."""
