"""Plan a command's outputs, and put them in place without losing anything."""
