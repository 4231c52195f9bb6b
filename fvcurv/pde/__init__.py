"""The models that are equations, and their solvers. Everything here needs PETSc."""
