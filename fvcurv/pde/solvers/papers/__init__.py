"""The papers' own iterations: multigrid, splitting and fixed-point steps."""
