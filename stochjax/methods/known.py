"""Answers that need no realization."""

from dataclasses import dataclass

from stochjax.methods.base import Answer, Work


@dataclass
class Known(Work):
    value: float
    error: float

    def answer(self) -> Answer:
        return Answer(self.value, max(0.0, self.value - self.error), self.value + self.error)
