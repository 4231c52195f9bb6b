"""From the user's values to a problem shared among ranks, and from its solution back."""
