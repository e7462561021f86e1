"""What both engines provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from stochjax.device.devices import Device
from stochjax.device.encoding import Encoding, Precision
from stochjax.intervals.sequence import Bias
from stochjax.objectives.base import Objective
from stochjax.points.model import Points
from stochjax.points.realizations import Realizations
from stochjax.segments import Each


class Price(NamedTuple):
    """In one core's seconds."""

    setup: float
    draw: Each


class Route(NamedTuple):
    engine: "Engine"
    shortcut: bool = False

    @property
    def on_host(self) -> bool:
        return self.engine.name == "host"


@dataclass(frozen=True)
class Engine(ABC):
    name: ClassVar[str]

    @abstractmethod
    def serves(self, objective: Objective) -> bool: ...

    @abstractmethod
    def prices(self, points: Points, objective: Objective, platform: str, single: bool) -> dict[Route, Price]:
        """List its routes. With `single`, lengths may be float32."""

    @abstractmethod
    def encode(self, points: Points, objective: Objective, precision: Precision, shortcut: bool = False) -> Encoding:
        """Return the tables that it draws from and reads."""

    @abstractmethod
    def draw_seconds(self, points: Points, objective: Objective, encoding: Encoding) -> Each:
        """Guess one core's time to draw and measure a realization."""

    @abstractmethod
    def values(
        self, objective: Objective, drawn: Realizations, encoding: Encoding, lanes: int, device: Device
    ) -> np.ndarray:
        """Measure at most `lanes` realizations at fixed sites. NaN stands where rounding could mislead."""

    @abstractmethod
    def length_error(self, points: Points, objective: Objective, encoding: Encoding) -> tuple[Bias, bool]:
        """Bound the error of a length, and say whether each distance equals the reference's bit for bit."""

    def rounding(self, points: Points, objective: Objective, encoding: Encoding) -> Bias:
        """Bound the error of one value. A count is exact, or NaN."""
        return self.length_error(points, objective, encoding)[0] if objective.is_length else Bias(0.0, 0.0)

    def margins(self, points: Points, objective: Objective, encoding: Encoding) -> Bias:
        """Bound how far a value can be from the reference's, which is rounded too."""
        (relative, absolute), is_exact = self.length_error(points, objective, encoding)
        if not objective.is_length or (is_exact and (not objective.is_sum or points.space.has_whole_lengths)):
            return Bias(0.0, 0.0)
        return Bias(2 * relative, 2 * absolute)


def expected_nodes(points: Points, objective: Objective) -> Each:
    return np.maximum(points.by_node.sum(points.presence), objective.fewest)
