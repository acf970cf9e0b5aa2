"""The general network, which scores pairs of detection events for an exact matching."""
