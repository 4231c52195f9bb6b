"""Drive a problem to its solution, whichever model it is."""
