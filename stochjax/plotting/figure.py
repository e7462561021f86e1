"""The front door for pictures: `plot`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stochjax.device import devices
from stochjax.device.devices import DeviceChoice
from stochjax.errors import InputError, import_extra
from stochjax.estimation.influences import Influence
from stochjax.estimation.result import Estimate
from stochjax.estimation.sampling import in_jobs
from stochjax.execution.workers import Workers
from stochjax.methods.sampled.plain import plain_proposal, plain_values
from stochjax.methods.seeds import as_seed
from stochjax.objectives import Diameter
from stochjax.objectives.base import Question, checked_pair
from stochjax.plotting.charts import draw_histogram, draw_narrowing
from stochjax.plotting.curves import draw_curves, places
from stochjax.plotting.sites import draw_influences, draw_sites
from stochjax.points.model import Points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HISTOGRAM_SECONDS, _FEWEST_DRAWS = 0.7, 32


def panel_count(objective: Any, result: Any) -> int:
    if isinstance(objective, Sequence):
        return 1 + len({place.panel for place in places(list(objective))})
    return 1 if isinstance(result, Influence) else 1 + (objective is not None) + (result is not None)


def panels(figure: "Figure", count: int) -> list[Any]:
    """Lay out a wide panel for the sites, and the others beside it."""
    figure.set_size_inches(max(7.5, 2.0 + 4.0 * count), 4.6 if count > 1 else 5.6)
    figure.set_layout_engine("constrained")
    return list(figure.subplots(1, count, squeeze=False, width_ratios=[1.5] + [1] * (count - 1))[0])


def _histogram_values(points: Points, question: Question, seed: int, device: DeviceChoice) -> np.ndarray:
    """Draw as many as take about a second."""
    objective = question.objective
    if objective.is_decided(points):
        return np.full(1, np.nan if objective.fewest else 0.0)
    with Workers(device) as workers:
        proposal = plain_proposal(points, objective, _FEWEST_DRAWS, workers.name)
        size = int(np.clip(_HISTOGRAM_SECONDS / proposal.cost.seconds, _FEWEST_DRAWS, 10_000))
        return in_jobs(plain_values, proposal, size, seed, workers)


def _as_plain_text(axes: list[Any]) -> Any:
    """Labels hold units from the user's file, in which a $ starts no formula. Return the figure."""
    for ax in (*axes, *(inset for parent in axes for inset in parent.child_axes)):
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            text.set(parse_math=False, usetex=False)
    return axes[0].figure


def plot(
    points: Points,
    objective: Question | Sequence[Question] | None = None,
    result: Estimate | Sequence[Estimate] | Influence | None = None,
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
        Adds its interval. With the lists of `estimate_all`, the sites are followed by a curve for each kind of
        objective. An `Influence` is drawn as one map.
    ax : Matplotlib axes or a list of them, optional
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
    is_list, seed = isinstance(objective, Sequence), as_seed(rng)
    questions = [checked_pair(points, one) for one in (objective if is_list else [objective or Diameter()])]  # type: ignore[union-attr]
    question, results = Diameter() if is_list else questions[0], result if isinstance(result, Sequence) else [result]
    if isinstance(result, Influence):
        if len(result.value) != points.nodes + points.never_present or is_list:
            raise InputError(
                f"result is the influence of {len(result.value):,} nodes, so it is not about these points."
            )
    elif (is_list or result is not None) and (
        objective is None or [getattr(one, "objective", None) for one in results] != list(map(repr, questions))
    ):
        raise InputError(f"result must be an Estimate for the objective, which is {objective!r}.")
    most = panel_count(questions if is_list else objective, result)
    devices.chosen(device)
    if ax is None:
        ax = panels(import_extra("matplotlib.pyplot", "plot").figure(), most)
    axes = list(np.ravel(np.array(ax, object)))
    given = [one for one in axes if one is not None]
    if not given or len(axes) > most or not all(hasattr(one, "add_collection") for one in given):
        raise InputError(f"ax must be Matplotlib axes, or a list of up to {most} for these arguments.")
    sites, *others = *axes, None, None
    if isinstance(result, Influence):
        draw_influences(sites, points, result)
    elif sites is not None:
        draw_sites(sites, points, question, seed)
    if is_list:
        draw_curves(others, questions, list(results), points.unit)  # type: ignore[arg-type]
        return _as_plain_text(given)
    only = results[0] if isinstance(results[0], Estimate) else None
    if others[0] is not None:
        draw_histogram(others[0], _histogram_values(points, question, seed, device), question, only, points.unit)
    if others[1] is not None and only is not None:
        draw_narrowing(others[1], question, only)
    return _as_plain_text(given)
