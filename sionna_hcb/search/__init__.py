"""Beam training: searches, sweeps, reports, the tracker and trainable beams."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
