"""Phase shifters, ports, the precoder and combiner, and their weights."""

import sionna_hcb.backend  # noqa: F401  (first: it checks the installed libraries)
