"""What the frames of a series share. ``windows`` has the method, and the rest its parts."""
