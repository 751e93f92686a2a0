"""A study's counts, intervals, rows, files and figures. No framework is loaded."""
