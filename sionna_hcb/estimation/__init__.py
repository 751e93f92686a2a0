"""Paths and a channel, concluded from a record of pilots."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
