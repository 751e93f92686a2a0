"""Sionna channel models: Saleh-Valenzuela, and any model seen through trained beams."""

from sionna_hcb._stack import require_tensorflow_stack

require_tensorflow_stack()
