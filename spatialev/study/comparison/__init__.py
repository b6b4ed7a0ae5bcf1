"""The ratio of the return levels of two studies."""
