"""Which outcomes to solve, and how to weigh them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Protocol

from grand.methods.uncertain.pooling import EachOutcome
from grand.model.checks import Floats
from grand.model.notes import Note


class Solved(Protocol):
    """The answers for a rule's outcomes. See `pooling.Parts`."""

    def gaps(self, weights: Floats, others: Sequence[Floats]) -> list[float]: ...

    def scatter(self, weights: Floats, changes: Floats) -> float: ...


class Rule(ABC):
    """`outcomes` are as `in_outcome` takes them. `weights` has a line for each, and a column for each row or one."""

    outcomes: list[float]
    weights: Floats
    # The error to reach if no tol is given. None: the rule adds none to that of the method.
    default_tol: float | None = None

    @abstractmethod
    def each_outcome(self) -> EachOutcome: ...

    def judged(self, parts: Solved, goal: float) -> tuple[float, Rule | None]:
        """The WRE that the rule leaves and, if that is over `goal`, a better rule where there is one."""
        return 0.0, None

    def notes(self) -> Iterable[Note]:
        return ()


class EveryOutcome(Rule):
    def __init__(self, outcomes: Iterable[float], weights: Floats) -> None:
        self.outcomes, self.weights = list(outcomes), weights[:, None]

    def each_outcome(self) -> EachOutcome:
        return EachOutcome(self.weights[:, 0])
