"""Bits over trained beams."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
