"""The front door for pictures: `plot`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stochjax.device import devices
from stochjax.device.devices import DeviceChoice
from stochjax.errors import InputError, import_extra
from stochjax.estimation.result import Estimate
from stochjax.estimation.sampling import in_jobs
from stochjax.execution.workers import Workers
from stochjax.methods.sampled.plain import plain_proposal, plain_values
from stochjax.methods.seeds import as_seed
from stochjax.objectives import Diameter
from stochjax.objectives.base import Question, checked_pair
from stochjax.plotting.charts import draw_histogram, draw_narrowing
from stochjax.plotting.sites import draw_sites
from stochjax.points.model import Points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HISTOGRAM_SECONDS, _FEWEST_DRAWS = 0.7, 32


def panels(figure: "Figure", count: int) -> list[Any]:
    """Lay out a wide panel for the sites, and the others beside it."""
    figure.set_size_inches(2.0 + 4.0 * count, 4.6)
    figure.set_layout_engine("constrained")
    return list(figure.subplots(1, count, squeeze=False, width_ratios=[1.5, 1, 1][:count])[0])


def _histogram_values(points: Points, question: Question, seed: int, device: DeviceChoice) -> np.ndarray:
    """Draw as many as take about a second."""
    objective = question.objective
    if points.nodes < objective.fewest:
        return np.full(1, np.nan)
    with Workers(device) as workers:
        proposal = plain_proposal(points, objective, _FEWEST_DRAWS, workers.name)
        size = int(np.clip(_HISTOGRAM_SECONDS / proposal.cost.seconds, _FEWEST_DRAWS, 10_000))
        return in_jobs(plain_values, proposal, size, seed, workers)


def plot(
    points: Points,
    objective: Question | None = None,
    result: Estimate | None = None,
    *,
    ax: Any = None,
    rng: Any = None,
    device: DeviceChoice = None,
) -> "Figure":
    """Draw the sites, the objective's histogram and the narrowing of a result's interval, and return the figure.

    Parameters
    ----------
    points : Points
    objective : objective or threshold, optional
        Adds the histogram; and for trees, neighbour graphs, matchings and covers, the edges that they use.
    result : Estimate, optional
        Adds its interval.
    ax : Matplotlib axes or a list of up to three, optional
        Where to draw the panels, in that order. None in the list skips a panel. By default, a new figure.
    rng, device
        As for `estimate`.

    Examples
    --------
    >>> import stochjax as sj
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> sj.plot(sj.existential([[0, 0], [3, 4], [9, 9]], p=0.7), sj.MST(), ax=figure.subplots(1, 2)) is figure
    True
    """
    question = checked_pair(points, objective or Diameter())
    if result is not None and (objective is None or getattr(result, "objective", None) != repr(question)):
        raise InputError(f"result must be an Estimate for the objective, which is {objective!r}.")
    most, seed = 1 + (objective is not None) + (result is not None), as_seed(rng)
    devices.chosen(device)
    if ax is None:
        ax = panels(import_extra("matplotlib.pyplot", "plot").figure(), most)
    axes = list(np.ravel(np.array(ax, object)))
    given = [one for one in axes if one is not None]
    if not given or len(axes) > most or not all(hasattr(one, "add_collection") for one in given):
        raise InputError(f"ax must be Matplotlib axes, or a list of up to {most} for these arguments.")
    sites, histogram, narrowing = (*axes, None, None)[:3]
    if sites is not None:
        draw_sites(sites, points, question, seed)
    if histogram is not None:
        draw_histogram(histogram, _histogram_values(points, question, seed, device), question, result, points.unit)
    if narrowing is not None and result is not None:
        draw_narrowing(narrowing, question, result)
    return given[0].figure
