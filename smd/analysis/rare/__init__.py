"""Logical error rates too small to count: sets of faults, splitting and planted paths."""
