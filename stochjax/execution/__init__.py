"""The driver loop, and the workers that do its jobs."""
