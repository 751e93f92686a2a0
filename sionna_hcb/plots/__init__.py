"""Pictures of beams and codebooks."""
