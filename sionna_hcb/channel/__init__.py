"""Sionna channel models: Saleh-Valenzuela and rays, and a drawn channel in all its forms."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
