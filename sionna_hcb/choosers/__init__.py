"""From a channel to both ends' stages: one way of choosing them to a file."""
