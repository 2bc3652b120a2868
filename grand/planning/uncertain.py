"""The accurate model of a queue whose demand is uncertain.

A limit with no confidence is on the pooled Result. One with a confidence uses as much as it does on the worst of
the days that are to be served. The search itself sees one plain, busy day, which these judgements correct.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from grand.engines.common.sharing import sharing
from grand.methods.uncertain.draws import redraws
from grand.methods.uncertain.outlook import outlook
from grand.methods.uncertain.pooling import with_sums
from grand.methods.uncertain.reduction import is_reduced
from grand.model.checks import Floats
from grand.model.errors import UnsupportedError
from grand.model.messages import option
from grand.model.notes import Note
from grand.model.queue import Queue
from grand.model.request import Request
from grand.model.result import Result
from grand.model.uncertainty.demand import draw_times
from grand.model.uncertainty.kinds import DayFactor
from grand.model.uncertainty.spread import RAREST, Spread, curve, interpolated
from grand.planning.accurate import AccurateModel
from grand.planning.criteria import Criterion, criteria_of
from grand.planning.likely_days import ROUNDING, busy_day, envelope, hardest_days, marginal_day, served_days
from grand.planning.plans import Counts, Staffing
from grand.planning.problem import Mask, Performance
from grand.planning.target import Target

# Pooled measures are about those of a day that is this many standard deviations busier than the mean.
_POOLED_SCORE = 0.4
# That is of the variance of the queue. The service level is then good to a few tenths of a point.
_BASELINE_TOL = 0.15


def model_for(request: Request, targets: Sequence[Target], slots: Floats, method: str) -> AccurateModel:
    kind = AccurateModel if request.queue.uncertainty is None else UncertainModel
    return kind(request, targets, slots, method)


@dataclasses.dataclass
class _Level:
    """The criteria with one confidence, and how they are judged."""

    confidence: float | None
    lines: Mask
    guide: Queue
    plain: list[
        AccurateModel
    ]  # On these if there are any, and otherwise on the outcomes of the pooled Result.
    days: Mask | None = None  # Those outcomes, unless they are to be whichever do best.


class UncertainModel(AccurateModel):
    def __init__(self, request: Request, targets: Sequence[Target], slots: Floats, method: str) -> None:
        self._uncertain = dataclasses.replace(request, progress=self._progress)
        self._arguments = targets, slots, method
        self._pooled = _Pooled(self._uncertain, *self._arguments)
        confidences = [criterion.confidence for criterion in criteria_of(targets, request.queue)]
        self._levels = [
            self._level(one, np.array([other == one for other in confidences]))
            for one in sorted(set(confidences), key=lambda one: one or 0.0)
        ]
        super().__init__(dataclasses.replace(request, queue=self._levels[-1].guide), targets, slots, method)
        (level, *others), factor = self._levels, request.queue.uncertainty
        self.is_guide_only = bool(others or not level.plain or not isinstance(factor, DayFactor))

    def _level(self, confidence: float | None, lines: Mask) -> _Level:
        from scipy.special import ndtri

        request, queue = self._uncertain, self._uncertain.queue
        if confidence is None:
            return _Level(None, lines, busy_day(queue, _POOLED_SCORE), [])
        by_row, is_alone = not self._pooled.applies[lines, -1].any(), not len(redraws(request))
        if not by_row and len(draw_times(queue)) > 2:
            raise UnsupportedError(
                f"The factor is drawn several times in the horizon, so {option('confidence')} can only be for each "
                f"draw. Give {option('per', 'interval')} and no limit on overtime, or plan one draw at a time."
            )
        days, guide = None, busy_day(queue, float(ndtri(min(confidence, 1 - 1e-9))))
        if isinstance(queue.uncertainty, DayFactor):
            if confidence == 1 or not (is_alone or RAREST <= confidence <= 1 - RAREST):
                raise UnsupportedError(
                    f"{option('confidence', confidence)} is too near to certain for a factor that has no largest "
                    f"value. Give from {RAREST:g} to {1 - RAREST:g}."
                )
            judged = [guide] * is_alone
        elif by_row:
            days = served_days(request, confidence)
            guide, judged = envelope(request, days), hardest_days(request, days) if is_alone else []
        else:
            guide, judged = marginal_day(request, confidence), []
        plain = [AccurateModel(dataclasses.replace(request, queue=one), *self._arguments) for one in judged]
        return _Level(confidence, lines, guide, plain, days)

    def choose_method(self, likely: Counts) -> None:
        self._pooled.choose_method(likely)
        for level in self._levels:
            for model in level.plain:
                model.choose_method(likely)

    @sharing()
    def _evaluated(self, servers: Counts) -> Performance:
        self.choose_method(servers)
        *others, found = (self._judged(level, servers) for level in self._levels)
        for level, other in zip(self._levels, others, strict=False):
            fields: dict[str, Any] = {
                name: np.where(level.lines[:, None], getattr(other, name), getattr(found, name))
                for name in ("use", "tops", "bottoms", "margin")
            }
            found = found._replace(**fields)
        return found

    def _judged(self, level: _Level, servers: Counts) -> Performance:
        if level.plain:
            return _worst([model._evaluated(servers) for model in level.plain])
        if level.confidence is None:
            return self._pooled._evaluated(servers)
        spread, each = self._pooled.by_outcome(servers)
        if spread.scores is not None:
            use = np.array([one.use.ravel() for one in each])
            nearest = each[int(np.argmax(np.cumsum(spread.weights) >= level.confidence))]
            return nearest._replace(
                use=interpolated(use, spread.scores, level.confidence, False).reshape(each[0].use.shape)
            )
        if level.days is not None:
            return _worst([one for one, is_served in zip(each, level.days, strict=True) if is_served])
        order = np.argsort([(one.use / self.limits)[level.lines].max() for one in each], kind="stable")
        enough = int(np.argmax(np.cumsum(spread.weights[order]) >= level.confidence - ROUNDING))
        return _worst([each[place] for place in order[: enough + 1]])

    def _solve(self, *view: Any, **named: Any) -> Result:
        return self._pooled._solve(*view, **named)

    def staffing(self, servers: Counts, achieved: Performance, reasons: Mapping[int | None, str]) -> Staffing:
        found = super().staffing(servers, achieved._replace(result=None), reasons)
        return dataclasses.replace(found, _share_met=self.share_met(servers))

    def baseline(self, servers: Counts) -> Staffing | None:
        """It is only for comparison, so many outcomes are reduced to fewer, and all limits are judged on those."""
        request = self._uncertain
        if request.tol is not None or request.delta is not None or not is_reduced(request):
            return super().baseline(servers)
        rough = copy.copy(self)
        rough._pooled = _Pooled(dataclasses.replace(request, tol=_BASELINE_TOL), *self._arguments)
        rough._levels, rough._recent = [dataclasses.replace(level, plain=[]) for level in self._levels], {}
        try:
            return AccurateModel.baseline(rough, servers)
        except UnsupportedError:  # It is simulated, which does not keep the outcomes apart.
            return super().baseline(servers)

    def share_met(self, servers: Counts) -> float | None:
        """The weight of the outcomes in which every limit holds. None if the pooled Result cannot tell."""
        from scipy.special import ndtr

        result = self._pooled._evaluated(servers).result
        if result is None or result._spread is None or result._spread.draws > 1:
            return None
        spread, each = self._pooled.by_outcome(servers)
        worst = np.array([(one.use - one.margin)[self.applies].max() for one in each])
        if spread.scores is None:
            return float(spread.weights @ (worst <= 1))
        scores = np.linspace(spread.scores[0], spread.scores[-1], 1000)
        is_met = curve(worst[:, None], spread.scores, scores, is_share=False)[:, 0] <= 1
        return float(ndtr(scores[is_met].max(initial=-np.inf)))


class _Pooled(AccurateModel):
    """It remembers the Results for the latest staff, and can judge each outcome in them."""

    _outcome: int | None = None
    _each: tuple[Spread, list[Performance]] | None = None

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._known: dict[tuple[bytes, tuple[Any, ...]], Result] = {}

    def _solve(self, servers: Counts, *view: Any, **named: Any) -> Result:
        key = servers.astype(np.int64).tobytes(), (*view, *named.values())
        if key not in self._known:
            self._known = dict(list(self._known.items())[-2 * len(self.criteria) :])
            self._known[key] = self._method.solve(self._staffed(servers, *view, **named))
        return self._known[key] if self._outcome is None else _given(self._known[key], self._outcome)

    def by_outcome(self, servers: Counts) -> tuple[Spread, list[Performance]]:
        result = self._evaluated(servers).result
        if result is not None and self._each is not None and self._each[0] is result._spread:
            return self._each
        if result is None or result._spread is None:
            raise UnsupportedError(
                f"Only the simulator can follow this queue, and it does not keep the outcomes apart, as this "
                f"{option('confidence')} needs. Drop it, or give exponential times."
            )
        each = []
        try:
            for self._outcome in range(len(result._spread.weights)):
                each.append(self._evaluated(servers))
        finally:
            self._outcome = None
        self._each = result._spread, each
        return self._each


def _given(result: Result, outcome: int) -> Result:
    assert result._spread is not None
    assert result._spread.sums is not None
    classes = {name: _given(one, outcome) for name, one in result._classes.items()}
    return with_sums(
        result, {name: one[outcome] for name, one in result._spread.sums.items()}, _classes=classes
    )


def _worst(each: Sequence[Performance]) -> Performance:
    """The most that any uses of each limit. The rest is of the one that uses most over the horizon."""
    use = np.array([one.use for one in each])
    margin = np.take_along_axis(
        np.array([one.margin + 0 * one.use for one in each]), use.argmax(axis=0)[None], 0
    )[0]
    return each[int(use[:, :, -1].sum(axis=1).argmax())]._replace(use=use.max(axis=0), margin=margin)


def uncertainty_notes(plan: Staffing, criteria: Sequence[Criterion]) -> Iterator[Note]:
    is_asked = any(criterion.confidence for criterion in criteria)
    if plan.result.queue.uncertainty is None:
        if is_asked:
            yield Note(
                f"The demand is certain, so {option('confidence')} changes nothing. See {option('uncertainty')}."
            )
        return
    if plan._share_met is not None:
        more = (
            ""
            if is_asked
            else f" The plan is for all days pooled. To serve more of them, give {option('confidence')}."
        )
        share = f"over {1 - RAREST:.0%}" if plan._share_met >= 1 - RAREST else f"about {plan._share_met:.0%}"
        yield Note(f"The whole target holds on {share} of days.{more}", topic="share_met")
    yield from outlook(plan.result)
