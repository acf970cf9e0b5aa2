"""How each kind of network starts, what it learns from, and how it is scored."""
