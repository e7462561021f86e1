"""Models as pytrees, and functions of a key, for use under `jax.jit`, `vmap`, `scan`, `grad` and sharding.

Nothing here has an interval. Once a model is tuned, prove the result with `stochjax.estimate`.
"""

from stochjax.pure.conditioning import condition, weighted
from stochjax.pure.means import mean
from stochjax.pure.models import Existential, Gaussian, Locational, Uniform, sample

__all__ = ["Existential", "Gaussian", "Locational", "Uniform", "condition", "mean", "sample", "weighted"]
