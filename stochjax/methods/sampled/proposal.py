"""A way to draw values whose mean is the answer: from the model alone, or from its mixture with an envelope."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

from stochjax.device.encoding import Encoding, Precision
from stochjax.engines.base import Route
from stochjax.engines.device import JAX
from stochjax.engines.host import HOST
from stochjax.envelopes.base import Envelope
from stochjax.envelopes.strata import Strata
from stochjax.methods.sampled.bounds import Bounds
from stochjax.methods.sampled.cost import Cost
from stochjax.methods.sampled.weighing import TILTED_SHARE
from stochjax.objectives.base import Question
from stochjax.points.model import Points
from stochjax.segments import Each

_KERNEL = Route(JAX)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Its draws lie between 0 and `unit`. It holds all that a worker needs. Only plain ones serve `Instances`."""

    method: str
    points: Points
    question: Question
    precision: Precision
    route: Route
    mass: Each  # Of the envelope, or else the cap.
    envelope: Envelope | None = None
    strata: Strata | None = None
    platform: str = "cpu"

    @classmethod
    def build(
        cls,
        method: str,
        points: Points,
        question: Question,
        precision: Precision,
        source: Envelope | Each,
        strata: Strata | None = None,
        route: Route = _KERNEL,
        platform: str = "cpu",
    ) -> Self:
        objective, envelope = question.objective, source if isinstance(source, Envelope) else None
        # An envelope's own kernels read the same tables, so it gets no shortcut.
        route = Route(route.engine if objective.kernel else HOST, route.shortcut and not envelope)
        ties = precision.exact_ties or question.window is not None or objective.needs_exact_ties
        single = precision.single and not ties and not route.on_host
        precision = Precision(single, precision.short_bits, ties and (not route.on_host or envelope is not None))
        mass = source.mass if isinstance(source, Envelope) else source
        return cls(method, points, question, precision, route, mass, envelope, strata, platform)

    def rebuilt(self, precision: Precision, route: Route) -> Self:
        source = self.envelope or self.mass
        return self.build(self.method, self.points, self.question, precision, source, self.strata, route, self.platform)

    @property
    def share(self) -> float:
        return TILTED_SHARE if self.envelope else 0.0

    @property
    def unit(self) -> Each:
        return self.mass / TILTED_SHARE if self.envelope else self.mass

    @property
    def is_fused(self) -> bool:
        """Whether one program draws, measures and weighs."""
        return self.envelope is None and not self.route.on_host

    @property
    def engine(self) -> str:
        """The one that draws. Only JAX draws from an envelope."""
        return JAX.name if self.envelope else self.route.engine.name

    @property
    def has_shortcut(self) -> bool:
        """A shortcut's set-up may have found that it does not pay."""
        return self.encoding.tables.shortcut is not None

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the tables again from the points."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def encoding(self) -> Encoding:
        return self.route.engine.encode(self.points, self.question.objective, self.precision, self.route.shortcut)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.of(self)

    @cached_property
    def cost(self) -> Cost:
        return Cost.of(self)
