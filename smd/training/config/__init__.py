"""A run's settings: how they are composed and checked."""
