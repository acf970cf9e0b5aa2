"""The MaxSAT decoder."""
