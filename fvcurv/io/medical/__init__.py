"""The formats of medical imaging."""
