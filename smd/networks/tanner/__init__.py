"""The Tanner network, for any code."""
