"""Tesseract: A* search for the likeliest set of errors."""
