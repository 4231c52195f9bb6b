"""Estimate the noise from the data. docs/noise.md describes the method.

Estimation needs no communication. Every rank works from the same small ``PatchSample`` of the data,
and so finds the same model.
"""
