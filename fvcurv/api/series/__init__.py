"""Data that are not one real image: a series of frames, a raw mosaic, or complex values."""
