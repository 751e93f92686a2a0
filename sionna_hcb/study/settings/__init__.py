"""A study's settings. Each is declared once, in `groups`, and all else follows from that."""
