"""The models of uncertain points and their geometry, in NumPy."""
