"""Overlapping windows of rounds, each of which commits the errors of its oldest."""
