"""A channel behind beams: what pilots measure, their noise, and their count."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
