"""A user's own method: a function of one trial in NumPy, and the rules that it is held to."""
