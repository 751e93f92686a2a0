"""Sionna channel models: Saleh-Valenzuela, and any model seen through trained beams."""
