"""Where the antennas are, and their response to a direction. NumPy and SciPy only."""
