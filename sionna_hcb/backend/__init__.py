"""Keras layers: the quantiser, precoder, combiner, searches and trainable codebook."""

from sionna_hcb._stack import require_tensorflow_stack

require_tensorflow_stack()
