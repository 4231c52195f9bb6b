"""What the noise is like, read off the data. docs/noise.md describes the method.

Nothing here communicates. Every rank works from the same small ``PatchSample`` of the data, and so
finds the same model.
"""
