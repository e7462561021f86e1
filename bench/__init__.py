"""Benchmarks and evidence. Run `python -m bench --help`."""
