"""Optimized placement: covering a tile of the region with the fewest templates, and measuring the promise."""
