"""Which schemes and solvers each equation has."""
