"""Counts of failures, and the intervals, fits and means that follow from them."""
