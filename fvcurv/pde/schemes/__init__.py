"""Discrete gradient, divergence and curvature."""
