"""One codeword: target patterns, the ideal step and the hardware step. NumPy and SciPy only."""
