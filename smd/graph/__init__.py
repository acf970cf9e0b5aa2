"""Error models as graphs."""
