"""A run: its processes, its stages and its folder."""
