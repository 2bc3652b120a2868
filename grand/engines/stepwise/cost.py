"""What a run will cost, and whether that is within the limits."""

from __future__ import annotations

import numpy as np

from grand.engines.common.limits import AUTO, DELTA, REPORT_EVERY, STEPWISE
from grand.engines.states.model import MarkovModel, starting_heads
from grand.engines.states.size import forecast
from grand.engines.states.space import require_fit
from grand.engines.stepwise.grid import require_few_periods
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.request import Request

MAX_SECONDS = 20_000
MAX_NUMBERS = 300_000_000
# On a nominal core: a period costs this for each state, and as much again for every few events in it.
SECONDS_PER_STATE, SECONDS_PER_PIECE = 1e-8, 1e-3
_EVENTS_TO_DOUBLE, _STATES_OVERHEAD = 3, 200
# The work of a run, in plain passes over the horizon.
_TRANSIENT_PASSES, _PERIODIC_PASSES = 5, 9
# A wait is followed for this many more services a phase than the queue is long, and from this many more
# periods of a piece that a change comes into.
_TAIL_SERVICES, _MORE_NODES = 30, 8


class Cost:
    """The forecast of one request, for any number of periods."""

    def __init__(self, request: Request, model: MarkovModel) -> None:
        epochs = forecast(model, starting_heads(request.initial))
        for epoch, regime, arrivals in zip(epochs, model.regimes, model.arrivals, strict=True):
            require_fit(regime, arrivals.phases, epoch.top)
        self.fills_room = [epoch.top >= model.room for epoch in epochs]
        windows = np.array([epoch.window for epoch in epochs]) + _STATES_OVERHEAD
        self._states = float(windows @ np.diff(model.edges)) / model.horizon
        self._events = float(windows @ [epoch.steps for epoch in epochs]) / _EVENTS_TO_DOUBLE
        self._pieces = max(len(request.edges), len(epochs)) + 2 * len(model.change_times)
        require_memory(2 * self._states * self._pieces)
        longest = max(
            (epoch.top + _TAIL_SERVICES * regime.service.phases)
            / (max(regime.servers, 1) * regime.service_speed)
            for epoch, regime in zip(epochs, model.regimes, strict=True)
        )
        within = min(request.within, longest + model.horizon) / model.horizon
        followed = within * self._pieces * (1 + _MORE_NODES * min(within * len(model.change_times), 1))
        self.passes = (_PERIODIC_PASSES if model.periodic else _TRANSIENT_PASSES) + followed

    def seconds(self, periods: int) -> float:
        work = self.passes * (periods * self._states + self._events)
        return work * SECONDS_PER_STATE + self._pieces * SECONDS_PER_PIECE

    def require_affordable(self, periods: int) -> None:
        require_few_periods(periods)
        if (seconds := self.seconds(periods)) > MAX_SECONDS:
            raise TooLargeError(
                f"{periods:,} periods on about {self._states:,.0f} states would take some {seconds:.2g} seconds, "
                f"past the limit of {MAX_SECONDS:,}. Give a longer {DELTA} or {REPORT_EVERY}, a shorter "
                f"{option('within')} or horizon, or use {AUTO}."
            )


def require_memory(numbers: float) -> None:
    if numbers > MAX_NUMBERS:
        raise TooLargeError(
            f"{STEPWISE} would need over {MAX_NUMBERS * 8 / 1e9:g} GB for this queue. Give a shorter {DELTA}, a "
            f"longer {REPORT_EVERY} or fewer phases, or use {AUTO}."
        )
