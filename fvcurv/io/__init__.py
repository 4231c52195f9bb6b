"""Read and write files, each format through its usual library. ``formats`` lists them."""
