"""The Bayesian search: its directions, its belief over them, and its choice of a pilot."""
