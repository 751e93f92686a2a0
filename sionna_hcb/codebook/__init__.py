"""The beams of an array, how they relate, their factory and files. NumPy and SciPy only."""
