"""Answers from draws: what to draw, its bounds, its cost, and drawing it."""
