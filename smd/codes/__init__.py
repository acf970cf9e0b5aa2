"""Code families, noise models and memory circuits."""
