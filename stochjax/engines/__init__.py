"""The two ways to measure realizations, JAX kernels and the host's solvers, and settling what they leave in doubt."""
