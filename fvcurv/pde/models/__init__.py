"""Equations on schemes: residuals, linearisations and default parameters."""
