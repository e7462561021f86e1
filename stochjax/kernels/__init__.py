"""Batched statistics in pure JAX. Arrays are (nodes, lanes), and nodes are padded to a multiple of 16."""
