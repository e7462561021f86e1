"""The words that options accept. They stand apart so that the command line can list them without loading anything."""

METHODS = ("auto", "exact", "plain", "envelope", "paper")
ENGINES = ("auto", "jax", "host")
METRICS = ("euclidean", "manhattan", "chebyshev", "haversine", "angular", "precomputed")
REMAINDERS = ("error", "absent", "normalize")
MISSING = ("error", "drop")
