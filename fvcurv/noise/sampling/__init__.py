"""The patches in which the noise is measured."""
