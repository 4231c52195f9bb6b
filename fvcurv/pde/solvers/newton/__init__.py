"""Newton's method and its relatives, on PETSc's SNES, alone or along a homotopy."""
