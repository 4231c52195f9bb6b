"""The user's data as plain arrays: checks, axes, meshes and the noise level."""
