"""Matrices and preconditioners for PETSc's KSP."""
