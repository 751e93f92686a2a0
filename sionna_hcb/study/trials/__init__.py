"""The trials of a study: all of it that runs on tensors."""
