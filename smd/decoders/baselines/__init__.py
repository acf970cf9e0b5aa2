"""Decoders that wrap other libraries."""
