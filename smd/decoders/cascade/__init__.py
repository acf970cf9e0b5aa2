"""A quick first answer, and Tesseract wherever another logical class is close."""
