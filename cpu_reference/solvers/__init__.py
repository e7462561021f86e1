"""The host's solvers: C++ in `src`, behind checked Python functions. The tests hold each to its plain definition."""
