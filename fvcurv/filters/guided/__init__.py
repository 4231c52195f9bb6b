"""The default for signals, volumes and inpainting. ``model`` has its equations."""
