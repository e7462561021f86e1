"""Batched draws in pure JAX. Lanes, which are realizations, run along the last axis."""
