"""Array geometry, the tree of beams, its factory and its files. NumPy and SciPy only."""
