"""Expected spanning trees, closest pairs and matchings of uncertain points, with proven intervals."""

from stochjax.errors import BudgetWarning, InputError
from stochjax.estimation.estimate import estimate, estimate_many
from stochjax.estimation.result import Estimate, Term
from stochjax.estimation.sampling import sample
from stochjax.objectives import *
from stochjax.points.build import existential, gaussian, locational
from stochjax.points.model import Points
