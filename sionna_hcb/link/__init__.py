"""The channel behind chosen beams, and bits over its ports."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
