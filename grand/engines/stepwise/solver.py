"""`method="grand"` from a Request to a Result: one run at `delta`, or shorter and shorter periods to `tol`."""

from __future__ import annotations

import dataclasses
import math

from grand.engines.common.extrapolation import largest_gap
from grand.engines.common.fitted import leads_back
from grand.engines.common.limits import (
    CTMC,
    DELTA,
    FRONTIER,
    STEPWISE,
    TOL,
    check_tol,
    infinite_past_limits,
    share_done,
    tol_missed,
    tol_out_of_reach,
)
from grand.engines.common.stability import require_stable
from grand.engines.states.model import EndState, MarkovModel, markov_model, starting_state
from grand.engines.stepwise.cost import Cost
from grand.engines.stepwise.grid import MAX_PERIODS, exactly, fewest_periods, grid_of, periods_of
from grand.engines.stepwise.periodic import keeps_up
from grand.engines.stepwise.runs import Run, extrapolated, measured, rarity_of, romberg_weights, run_once
from grand.model.errors import InputError, TooLargeError, UnsupportedError
from grand.model.messages import duration, option
from grand.model.notes import Note, distinct_notes
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result

DEFAULT_TOL, SMALLEST_TOL = 1e-3, 1e-7
_MOST_MIXED = 4
# A gap that falls faster than this in one halving does so by chance, where two powers of the period cancel.
_FASTEST_FALL = 64
# The first period of an extrapolation, as a share of the time in which the queue's law changes shape.
_FIRST_PERIOD = 0.4
_STEPPED = Note(f"The state at time 0 comes from {STEPWISE}, with the error of its periods.")


def solve(request: Request) -> Result:
    refinement = _Refinement(request)
    run, error, notes = (
        refinement.to_tolerance() if request.delta is None else refinement.at_delta(request.delta)
    )
    if request.cycle_tol is not None:
        held = f"The cycle was run {run.cycles} times from empty, until {option('cycle_tol', request.cycle_tol)} held."
        notes.append(Note(held, topic="cycles_run"))
    start = starting_state(refinement.model, request.initial) if isinstance(request.initial, Result) else None
    if start:
        error += start.error + start.rounding
    approximations = (*refinement.model.notes, *(start.notes if start else ()))
    return make_result(
        request,
        Tallies(*run.tallies),
        method="grand",
        error=error,
        notes=[*approximations, *notes],
        queue_pmf=run.queue_pmf,
        wait_tail=run.wait_tail,
        end_state=EndState(run.end, 0.0, distinct_notes(approximations, [_STEPPED]), error),
    )


@infinite_past_limits
def estimated_seconds(request: Request) -> float:
    refinement = _Refinement(request)
    if request.delta is not None:
        return 1.5 * refinement.cost.seconds(periods_of(request, request.delta))
    return sum(map(refinement.cost.seconds, refinement.expected_periods()))


def first_periods(request: Request) -> int:
    """The number of periods from which `tol` starts halving."""
    return _Refinement(request).first_periods()


class _Refinement:
    """The runs of one request."""

    def __init__(self, request: Request) -> None:
        check_tol(request, STEPWISE, SMALLEST_TOL)
        require_stable(request)
        self.request, self.model = request, markov_model(request)
        _require_acyclic(self.model)
        if isinstance(request.initial, Result):
            starting_state(self.model, request.initial)
        self.tol, self.fewest = request.tol or DEFAULT_TOL, fewest_periods(request)
        self.cost = Cost(request, self.model)
        self._done, self._expected, self._rarity = 0, 1.0, 1.0

    def at_delta(self, delta: float) -> tuple[Run, float, list[Note]]:
        """One run. Another, with longer periods if there are any, serves only to estimate its error."""
        periods = periods_of(self.request, delta)
        self.cost.require_affordable(periods)
        if not self._keeps_up(periods):
            raise InputError(
                f"{DELTA} is {duration(delta)}. Whole periods of that length make service so much longer that the "
                f"queue has no steady state. Give {exactly(self.request.horizon / self.first_periods())} or less, "
                f"or drop {DELTA}."
            )
        # Longer periods are cheaper, but tell the error only while it is still in proportion to them.
        other = next(
            (
                periods // ratio
                for ratio in (8, 5, 4, 3, 2)
                if periods % (ratio * self.fewest) == 0
                and (ratio == 2 or periods / ratio >= 2 * self._enough_periods())
                and self._keeps_up(periods / ratio / 2)
            ),
            2 * periods,
        )
        self._expected = (periods + other) * self.cost.passes
        run = self._run(periods)
        settled = dataclasses.replace(self.request, cycle_tol=None)
        gap = self._apart(run, run_once(settled, self.model, other, self.tol, self._tick))
        error = gap / abs(periods / other - 1) + run.error
        note = (
            f"This is one run with periods of {duration(delta)}, so its error is in proportion to {DELTA}. Without "
            f"{DELTA}, the method extrapolates to {TOL}."
        )
        if delta * max(max(regime.service_speed, regime.patience_speed) for regime in self.model.regimes) > 1:
            # Nearly everyone then leaves in each period of both runs, and their agreement says nothing.
            error = max(error, 1.0)
            note = f"{option('delta', delta)} is longer than a mean service or patience, so the numbers may be far off."
        return run, error, [Note(note, size=error, topic="one_run")]

    def to_tolerance(self) -> tuple[Run, float, list[Note]]:
        periods = self.first_periods()
        self.cost.require_affordable(4 * periods)
        self._expected = 15 * periods * self.cost.passes
        runs = [self._run(periods)]
        if (rarity := rarity_of(self.request, self.model, runs[0])) < 0.3:
            self._rarity = rarity
            runs = [self._run(periods)]
        runs.append(self._run(periods := 2 * periods))
        latest = self._gap(runs)
        while True:
            periods *= 2
            runs = [*runs[1 - _MOST_MIXED :], self._run(periods)]
            best, earlier, latest = extrapolated(runs), latest, self._gap(runs)
            gap = max(latest, earlier / _FASTEST_FALL)
            gap += self._interpolation_error([periods >> back for back in reversed(range(len(runs)))])
            error = gap + best.error
            if error <= self.tol:
                return best, error, []
            if gap <= self.tol / 2 and self.request.cycle_tol is None:
                return best, error, [tol_missed(error, self.tol)]
            if gap <= self.tol / 2:
                obstacle = f"{option('cycle_tol')} stops the cycles before they allow better"
                return best, error, [tol_missed(error, self.tol, obstacle)]
            try:
                self.cost.require_affordable(2 * periods)
            except TooLargeError:
                raise tol_out_of_reach(STEPWISE, error, self.tol) from None

    def _gap(self, runs: list[Run]) -> float:
        return self._apart(extrapolated(runs), extrapolated(runs[1:]))

    def _apart(self, one: Run, other: Run) -> float:
        return largest_gap(*(measured(self.request, self.model, run) for run in (one, other)))

    def first_periods(self) -> int:
        periods = self.fewest * max(math.ceil(min(self._enough_periods(), 1e30) / self.fewest), 1)
        while periods <= MAX_PERIODS and not self._keeps_up(periods / 4):
            periods *= 2
        # Interpolating the waits between two periods leaves an error that extrapolation does not cancel.
        for tried in range(periods, 4 * periods + 1, self.fewest)[:10_000]:
            waited = self.request.within / self.request.horizon * tried
            if abs(waited - round(waited)) <= 1e-9 * waited:
                return tried
        return periods

    def expected_periods(self) -> list[int]:
        """The runs to expect. A `within` that falls between two periods can call for many more than usual."""
        periods = [self.first_periods() << level for level in range(_MOST_MIXED)]
        while periods[-1] <= MAX_PERIODS and self._interpolation_error(periods[-_MOST_MIXED:]) > self.tol:
            periods.append(2 * periods[-1])
        return periods

    def _enough_periods(self) -> float:
        """The number that makes a period short beside every phase, and beside the swings of the queue."""
        model, fastest = self.model, 1 / self.model.horizon
        for regime, rate, full in zip(model.regimes, model.arrival_rates, self.cost.fills_room, strict=True):
            busy = max(min(regime.servers, 2 * rate / regime.service_speed), 1)
            # The number present strays by its square root, which these servers work off that much faster.
            service = regime.service.top_rate * regime.service_speed * math.sqrt(busy)
            fastest = max(fastest, service, regime.patience.top_rate * regime.patience_speed)
            if full:  # Who is turned away depends on single arrivals.
                fastest = max(fastest, rate / 4)
        return model.horizon * fastest / _FIRST_PERIOD

    def _interpolation_error(self, periods: list[int]) -> float:
        """What a mixture of runs keeps of the error of a straight line between whole periods of `within`.

        Such an error can be the same in every run, so no gap between them shows it.
        """
        request, bulges = self.request, []
        for count in periods:
            part = grid_of(self.model, count).wait(request.within).part
            bulges.append(part * (1 - part) * (request.horizon / count) ** 2 / 2)
        # The tail of the wait falls at the spare capacity. With more than a few square roots, nobody waits.
        steepest = max(
            min(regime.servers, 5 * math.sqrt(regime.servers))
            * regime.service.top_rate
            * regime.service_speed
            + regime.patience.top_rate * regime.patience_speed
            for regime in self.model.regimes
        )
        kept = sum(
            weight * bulge for weight, bulge in zip(romberg_weights(len(periods)), bulges, strict=True)
        )
        return abs(kept) * (steepest + 1 / request.report_every) ** 2

    def _keeps_up(self, periods: float) -> bool:
        return keeps_up(self.request, self.model, self.request.horizon / periods)

    def _run(self, periods: int) -> Run:
        return run_once(self.request, self.model, periods, self.tol, self._tick, self._rarity)

    def _tick(self, periods: int) -> None:
        self._done += periods
        self.request.progress(share_done(self._done, self._expected))


def _require_acyclic(model: MarkovModel) -> None:
    for name, other in (("service", CTMC), ("patience", FRONTIER)):
        if any(leads_back(shape.law) for shape in {getattr(regime, name) for regime in model.regimes}):
            raise UnsupportedError(
                f"{STEPWISE} needs a {name} whose phases never lead back, since it advances them in turn. Use {other}."
            )
