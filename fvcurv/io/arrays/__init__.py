"""The formats that hold plain arrays."""
