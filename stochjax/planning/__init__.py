"""Which work to do next, within the user's settings."""
