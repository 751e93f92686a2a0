"""Bits over trained beams."""
