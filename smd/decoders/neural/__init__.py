"""The neural decoder."""
