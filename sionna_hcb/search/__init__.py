"""Beam training: measuring a channel through pilots, and the searches built on that."""
