"""Variance-stabilising transforms and their inverses."""
