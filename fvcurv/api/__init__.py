"""The calls that users make. ``pipeline`` shows how one goes."""
