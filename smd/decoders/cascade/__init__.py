"""Correlated matching, with Tesseract for what matching leaves in doubt."""
