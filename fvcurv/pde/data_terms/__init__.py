"""How far a restored field u is from explaining the data z. Each file holds one data term."""
