"""Decoders that take, for each measurement, the chance that it read 1."""
