"""Beam training: measuring a channel through pilots, and the searches built on that."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
