"""A torch module of a user's own."""
