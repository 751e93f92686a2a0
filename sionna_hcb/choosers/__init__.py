"""From a channel to both ends' stages: one way of choosing them to a file."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
