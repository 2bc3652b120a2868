"""`method="grand"` from a Request to a Result: one run at `delta`, or shorter and shorter periods to `tol`."""

from __future__ import annotations

import dataclasses
import math

from grand.engines.common.stability import require_stable
from grand.engines.states.plan import EndState, Plan, plan_of, starting_state
from grand.engines.stepwise.grid import MAX_PERIODS, fewest_periods, grid_of, periods_of
from grand.engines.stepwise.limits import Cost
from grand.engines.stepwise.repeating import keeps_up
from grand.engines.stepwise.runs import Run, extrapolated, largest_gap, rarity_of, romberg_weights, run_once
from grand.model.distributions.phase_type import reachability
from grand.model.errors import InputError, TooLargeError, UnsupportedError
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result

DEFAULT_TOL, SMALLEST_TOL = 1e-3, 1e-7
_MOST_MIXED = 4
# A gap that falls faster than this in one halving does so by chance, where two powers of the period cancel.
_FASTEST_FALL = 64
# The first period of an extrapolation, as a share of the time in which the queue's law changes shape.
_FIRST_PERIOD = 0.4


def solve(request: Request) -> Result:
    job = _Job(request)
    run, error, notes = job.to_tolerance() if request.delta is None else job.at_delta(request.delta)
    if request.cycle_tol is not None:
        notes.append(
            f"The cycle was run {run.cycles} times from empty, until cycle_tol={request.cycle_tol:g} held."
        )
    start = starting_state(job.plan, request.initial) if isinstance(request.initial, Result) else None
    if start:
        error += start.error + start.rounding
    approximations = (*job.plan.notes, *(start.notes if start else ()))
    stepped = "The state at time 0 comes from method='grand', with the error of its periods."
    return make_result(
        request,
        Tallies(*run.tallies),
        method="grand",
        error=error,
        notes=[*approximations, *notes],
        queue_pmf=run.queue_pmf,
        wait_tail=run.wait_tail,
        end_state=EndState(run.end, 0.0, tuple(dict.fromkeys([*approximations, stepped])), error),
    )


def estimated_seconds(request: Request) -> float:
    """The time of `solve` on a nominal core; infinite if it would raise TooLargeError."""
    try:
        job = _Job(request)
        if request.delta is not None:
            return 1.5 * job.cost.seconds(periods_of(request, request.delta))
        return sum(job.cost.seconds(job.first_periods() << level) for level in range(_MOST_MIXED))
    except TooLargeError:
        return math.inf


def first_periods(request: Request) -> int:
    """The number of periods from which `tol` starts halving."""
    return _Job(request).first_periods()


class _Job:
    """The runs of one request."""

    def __init__(self, request: Request) -> None:
        _check_options(request)
        require_stable(request)
        self.request, self.plan = request, plan_of(request)
        _require_acyclic(self.plan)
        if isinstance(request.initial, Result):
            starting_state(self.plan, request.initial)
        self.tol, self.fewest = request.tol or DEFAULT_TOL, fewest_periods(request)
        self.cost = Cost(request, self.plan)
        self._done, self._expected, self._rarity = 0, 1.0, 1.0

    def at_delta(self, delta: float) -> tuple[Run, float, list[str]]:
        """One run. Another, with longer periods if there are any, serves only to estimate its error."""
        periods = periods_of(self.request, delta)
        self.cost.require_affordable(periods)
        if not self._keeps_up(periods):
            raise InputError(
                f"delta is {delta:g}. Whole periods of that length make service so much longer that the queue has "
                f"no steady state. Give {self.request.horizon / self.first_periods():.10g} or less, or drop delta."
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
        gap = largest_gap(settled, self.plan, run, run_once(settled, self.plan, other, self.tol, self._tick))
        error = gap / abs(periods / other - 1) + run.error
        note = (
            f"This is one run with periods of {delta:g}, so its error is in proportion to delta. "
            "Without delta, the method extrapolates to tol."
        )
        if delta * max(max(regime.service_speed, regime.patience_speed) for regime in self.plan.regimes) > 1:
            # Nearly everyone then leaves in each period of both runs, and their agreement says nothing.
            error = max(error, 1.0)
            note = (
                f"delta={delta:g} is longer than a mean service or patience, so the numbers may be far off."
            )
        return run, error, [note]

    def to_tolerance(self) -> tuple[Run, float, list[str]]:
        periods = self.first_periods()
        self.cost.require_affordable(4 * periods)
        self._expected = 15 * periods * self.cost.passes
        runs = [self._run(periods)]
        if (rarity := rarity_of(self.request, self.plan, runs[0])) < 0.3:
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
            if gap <= self.tol / 2:
                return (
                    best,
                    error,
                    [f"The error may reach {error:.1e}, above tol={self.tol:g}: {self._obstacle()}."],
                )
            try:
                self.cost.require_affordable(2 * periods)
            except TooLargeError:
                raise TooLargeError(
                    f"method='grand' has reached an error of {error:.2g}, and tol={self.tol:g} would take it past "
                    f"its limits. Give a tol of {1.1 * error:.2g} or more, or use method='auto'."
                ) from None

    def _gap(self, runs: list[Run]) -> float:
        return largest_gap(self.request, self.plan, extrapolated(runs), extrapolated(runs[1:]))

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

    def _enough_periods(self) -> float:
        """The number that makes a period short beside every phase, and beside the swings of the queue."""
        plan, fastest = self.plan, 1 / self.plan.horizon
        for regime, rate, full in zip(plan.regimes, plan.arrival_rates, self.cost.fills_room, strict=True):
            busy = max(min(regime.servers, 2 * rate / regime.service_speed), 1)
            # The number present strays by its square root, which these servers work off that much faster.
            service = regime.service.top_rate * regime.service_speed * math.sqrt(busy)
            fastest = max(fastest, service, regime.patience.top_rate * regime.patience_speed)
            if full:  # Who is turned away depends on single arrivals.
                fastest = max(fastest, rate / 4)
        return plan.horizon * fastest / _FIRST_PERIOD

    def _interpolation_error(self, periods: list[int]) -> float:
        """What a mixture of runs keeps of the error of a straight line between whole periods of `within`.

        Such an error can be the same in every run, so no gap between them shows it.
        """
        request, bulges = self.request, []
        for count in periods:
            part = grid_of(self.plan, count).wait(request.within).part
            bulges.append(part * (1 - part) * (request.horizon / count) ** 2 / 2)
        # The tail of the wait falls at the spare capacity. With more than a few square roots, nobody waits.
        steepest = max(
            min(regime.servers, 5 * math.sqrt(regime.servers))
            * regime.service.top_rate
            * regime.service_speed
            + regime.patience.top_rate * regime.patience_speed
            for regime in self.plan.regimes
        )
        kept = sum(
            weight * bulge for weight, bulge in zip(romberg_weights(len(periods)), bulges, strict=True)
        )
        return abs(kept) * (steepest + 1 / request.report_every) ** 2

    def _obstacle(self) -> str:
        if self.request.cycle_tol is not None:
            return "cycle_tol stops the cycles before they allow better"
        return "rounding allows no better for this queue"

    def _keeps_up(self, periods: float) -> bool:
        return keeps_up(self.request, self.plan, self.request.horizon / periods)

    def _run(self, periods: int) -> Run:
        return run_once(self.request, self.plan, periods, self.tol, self._tick, self._rarity)

    def _tick(self, periods: int) -> None:
        self._done += periods
        self.request.progress(-0.99 * math.expm1(-2 * self._done / self._expected))


def _check_options(request: Request) -> None:
    if request.tol is not None and request.delta is not None:
        raise InputError("Give tol or delta, not both: delta asks for one run, whatever its error.")
    if request.tol is not None and request.tol < SMALLEST_TOL:
        raise UnsupportedError(
            f"tol is {request.tol:g}, but method='grand' stops at {SMALLEST_TOL:g}. "
            "Give that or more, or use method='ctmc', which has the same states and no periods."
        )


def _require_acyclic(plan: Plan) -> None:
    for name, other in (("service", "ctmc"), ("patience", "frontier")):
        for shape in {getattr(regime, name) for regime in plan.regimes}:
            reach = reachability(shape.law.generator)
            if (reach & reach.T).sum() > shape.phases:
                raise UnsupportedError(
                    f"method='grand' needs a {name} whose phases never lead back, since it advances them in turn. "
                    f"Use method='{other}'."
                )
