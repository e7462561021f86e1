"""Tuned host code, one problem a file. The tests hold each to its plain definition."""
