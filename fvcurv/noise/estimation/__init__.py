"""From a sample of patches to a noise model."""
