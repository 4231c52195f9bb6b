"""Finite elements, through DOLFINx, which is imported only when they are used."""
