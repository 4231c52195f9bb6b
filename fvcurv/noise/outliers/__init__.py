"""Hot, dead and salt-and-pepper cells."""
