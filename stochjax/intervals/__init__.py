"""The statistics behind an interval: NumPy, and no geometry."""
