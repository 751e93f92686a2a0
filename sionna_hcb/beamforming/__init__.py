"""Phase shifters, ports, the precoder and combiner, and their weights."""
