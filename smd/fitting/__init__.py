"""Error models fitted to shots."""
