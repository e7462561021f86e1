"""Proven limits on how far an objective strays, which let draws be clipped. docs/proofs.md has the proofs."""
