"""The statistics behind an interval: NumPy over an axis of answers, and no geometry."""
