"""The models that take a fixed number of steps. They need NumPy and Numba, and no PETSc."""
