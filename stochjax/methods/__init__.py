"""Enumerated and sampled work on the rows of a ledger, and conditioned draws."""
