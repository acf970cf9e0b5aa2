"""Runs decoders side by side on the same shots, and keeps their counts."""
