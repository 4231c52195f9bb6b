"""Arrays that stay in their files, and are read and written a part at a time."""
