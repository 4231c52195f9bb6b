"""Methods that need gradients, and no matrix."""
