"""Sionna channel models: Saleh-Valenzuela, and any model seen through trained beams."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
