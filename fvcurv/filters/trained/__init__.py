"""The default for images. ``model`` has its equations."""
