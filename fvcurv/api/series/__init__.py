"""Data that go frame by frame: a series, a table's signals, a raw mosaic, or complex values."""
