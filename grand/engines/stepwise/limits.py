"""What a run will cost, and whether that is within the limits."""

from __future__ import annotations

import numpy as np

from grand.engines.states.plan import Plan, starting_heads
from grand.engines.states.size import forecast
from grand.engines.states.space import require_fit
from grand.engines.stepwise.grid import require_few_periods
from grand.model.errors import TooLargeError
from grand.model.request import Request

MAX_SECONDS = 20_000
MAX_NUMBERS = 300_000_000
# On a nominal core: a period costs this for each state, and as much again for every few events in it.
_SECONDS_PER_STATE, _EVENTS_TO_DOUBLE = 1e-8, 3
_STATES_OVERHEAD, _SECONDS_PER_PIECE = 200, 1e-3


class Cost:
    """The forecast of one request, for any number of periods."""

    def __init__(self, request: Request, plan: Plan) -> None:
        epochs = forecast(plan, starting_heads(request.initial))
        for epoch, regime, arrivals in zip(epochs, plan.regimes, plan.arrivals, strict=True):
            require_fit(regime, arrivals.phases, epoch.top)
        self.fills_room = [epoch.top >= plan.room for epoch in epochs]
        windows = np.array([epoch.window for epoch in epochs]) + _STATES_OVERHEAD
        self._states = float(windows @ np.diff(plan.edges)) / plan.horizon
        self._events = float(windows @ [epoch.steps for epoch in epochs]) / _EVENTS_TO_DOUBLE
        self._pieces = max(len(request.edges), len(epochs)) + 2 * len(plan.change_times)
        require_memory(2 * self._states * self._pieces)
        # Waits are followed once from each piece, and from some nine periods of those that a change comes into.
        longest = max(
            (epoch.top + 30 * regime.service.phases) / (max(regime.servers, 1) * regime.service_speed)
            for epoch, regime in zip(epochs, plan.regimes, strict=True)
        )
        within = min(request.within, longest + plan.horizon) / plan.horizon
        followed = within * self._pieces * (1 + 8 * min(within * len(plan.change_times), 1))
        self.passes = (9 if plan.periodic else 5) + followed

    def seconds(self, periods: int) -> float:
        work = self.passes * (periods * self._states + self._events)
        return work * _SECONDS_PER_STATE + self._pieces * _SECONDS_PER_PIECE

    def require_affordable(self, periods: int) -> None:
        require_few_periods(periods)
        if (seconds := self.seconds(periods)) > MAX_SECONDS:
            raise TooLargeError(
                f"{periods:,} periods on about {self._states:,.0f} states would take some {seconds:.2g} seconds, "
                f"past the limit of {MAX_SECONDS:,}. Give a longer delta or report_every, a shorter within or "
                "horizon, or use method='auto'."
            )


def require_memory(numbers: float) -> None:
    if numbers > MAX_NUMBERS:
        raise TooLargeError(
            f"method='grand' would need over {MAX_NUMBERS * 8 / 1e9:g} GB for this queue. Give a shorter delta, "
            "a longer report_every or fewer phases, or use method='auto'."
        )
