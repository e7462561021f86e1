"""Batched statistics in pure JAX. Arrays are (nodes, lanes), and nodes are padded to a multiple of 16.

Most have two forms. The narrow one loops over nodes, and stays in a CPU's cache. The *wide* one suits a GPU: it has
few steps, each over all pairs, and it neither waits for the host nor stores the pairs.
"""
