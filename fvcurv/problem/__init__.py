"""What the filters and the equations share: a problem's description, and a solve's record."""
