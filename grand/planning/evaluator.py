"""The solver as an objective function."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from grand.engines.common.stability import require_stable
from grand.methods.registry import check
from grand.methods.solve import check_solve_options, method_named
from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError, UnstableError
from grand.model.measures import MEASURES
from grand.model.messages import option
from grand.model.method import Differencer, Resolver
from grand.model.profile import Profile
from grand.model.progress import no_progress
from grand.model.queue import Queue
from grand.model.request import MAX_ROWS, MAX_SERVERS, Request, make_request
from grand.model.result import Result
from grand.model.tallies import request_sums, row_measures, whole_measure, whole_measures


@dataclass(frozen=True, eq=False)
class Marginals:
    """The change in a measure from one more and one fewer server in each interval.

    NaN where there is no server to take, or where taking one leaves a periodic queue with no steady state.

    With the method "frontier", `more` and `fewer` have an estimated error of up to 20 times `tol` of the largest of
    them, which is 2% by default. All else is as accurate as the difference of two solves.

    Attributes
    ----------
    more, fewer : arrays of shape (intervals,)
        The change in the summary.
    more_by_row, fewer_by_row : arrays of shape (intervals, rows)
        The change in each report row. They take longer, and are worked out when first asked for.
    """

    more: Floats
    fewer: Floats
    _by_row: Callable[[], Floats] = field(repr=False)

    @cached_property
    def _rows(self) -> Floats:
        return self._by_row()

    @property
    def more_by_row(self) -> Floats:
        return self._rows[0]

    @property
    def fewer_by_row(self) -> Floats:
        return self._rows[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Marginals, (self.more, self.fewer, self._rows.view)


class Evaluator:
    """A function from the servers in each interval to a Result.

    "auto" chooses its method and any fit at the first call, and keeps them, so start near the staff that you expect.
    With the method "ctmc", which "auto" takes when it is exact, it remembers its last few calls. It then solves
    only from the first interval that differs until the queue has forgotten the difference. It pickles, without
    that memory. Give each thread an Evaluator of its own.

    Parameters
    ----------
    queue : Queue
        Its servers, if it has any, are not used.
    interval : float or sequence of float
        The time for which each number of servers holds, the last perhaps less; or the start of each interval.
    **options
        Those of `solve`. `report_every` is by default the length of an interval, if they are even.

    Attributes
    ----------
    starts : array
        The start of each interval.

    Examples
    --------
    >>> evaluate = Evaluator(Queue(horizon=90, arrival_rate=[2, 3, 1], service=4), interval=30, within=0.5)
    >>> evaluate([10, 14, 7]).service_level.round(2)
    array([0.83, 0.74, 0.79])
    """

    def __init__(self, queue: Queue, interval: ArrayLike, **options: Any) -> None:
        if not isinstance(queue, Queue) or queue.horizon is None:
            raise InputError(f"queue is {checks.shown(queue)}. Give a grand.Queue that has a horizon.")
        check_solve_options(options)
        if (starts := checks.floats(interval, "interval")).ndim:
            self.starts = checks.frozen_array(starts, "interval", 1)
        else:
            self.starts = _even_starts(queue.horizon, checks.positive(interval, "interval"))
            if options.get("report_every") is None:
                options["report_every"] = interval
        self._method = method_named(options.pop("method", "auto"))
        self._queue, self._options = queue, options
        self._staffed(queue, np.full(len(self.starts), MAX_SERVERS))  # Bad options are refused now.
        self._resolver: Resolver | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_resolver": None}

    def __call__(self, servers: ArrayLike) -> Result:
        return self._evaluated(self._staffed(self._queue, self._checked(servers)))

    def _evaluated(self, request: Request) -> Result:
        check(self._method, request)
        # Settled once: a fit that changed between calls would be a step in the objective.
        self._method = self._method.settled(request)
        self._resolver = self._resolver or self._method.resolver(request)
        result = (self._resolver or self._method).solve(request)
        request.progress(1.0)
        return result

    def marginals(self, servers: ArrayLike, measure: str) -> Marginals:
        """The effect on `measure`, a field of Result, of one more and one fewer server in each interval."""
        if measure not in MEASURES:
            raise InputError(f"measure is {checks.shown(measure)}. Give one of {', '.join(MEASURES)}.")
        counts = self._checked(servers)
        base = self(counts)
        if measure not in base.summary:
            raise InputError(
                f"Method {base.method!r} does not give {measure}. Choose another measure or method."
            )
        found = self._summaries_at_once(base, counts, measure)
        if np.isnan(found[0]).all():
            whole = self._differences(base, counts, measure, np.isnan(found))
            return Marginals(whole[0, :, 0], whole[1, :, 0], whole[:, :, 1:].view)
        left = np.isnan(found)
        found[left] = self._differences(base, counts, measure, left)[left, 0]

        def by_row() -> Floats:
            return self._differences(self(counts), counts, measure, np.ones_like(left))[:, :, 1:]

        return Marginals(found[0], found[1], by_row)

    def _summaries_at_once(self, base: Result, counts: NDArray[np.int64], measure: str) -> Floats:
        """By direction and interval, and NaN where the resolver has no quick way."""
        unknown, (top, bottom) = np.full((2, len(counts)), np.nan), MEASURES[measure][:2]
        request = self._staffed(self._queue, counts)
        names = [name for name in (top, bottom) if name and name not in ("arrivals", "length", "duty_time")]
        if not names or not isinstance(self._resolver, Differencer):
            return unknown
        if (changes := self._resolver.total_changes(request, self.starts, names)) is None:
            return unknown
        sums = {name: np.full(unknown.shape, values.sum()) for name, values in base._sums.items()}
        sums["duty_time"] += np.outer([1, -1], np.diff(self.starts, append=request.horizon))
        for name, change in zip(names, changes, strict=True):
            sums[name] += change
        return np.where(np.isnan(changes[0]), np.nan, whole_measure(measure, sums) - base.summary[measure])

    def _differences(
        self, base: Result, counts: NDArray[np.int64], measure: str, wanted: NDArray[np.bool_]
    ) -> Floats:
        """For each direction and interval that is `wanted`: the change in the summary, then in the rows."""
        found = np.full((2, len(counts), 1 + len(base.time)), np.nan)
        progress = self._staffed(self._queue, counts).progress if wanted.any() else no_progress
        for interval, direction in np.argwhere(wanted.T):
            changed = counts.copy()
            changed[interval] += 1 - 2 * direction
            if changed[interval] >= 0:
                found[direction, interval] = self._measure_near(changed, measure)
            progress((interval + 1) / len(counts))
        return found - np.append(base.summary[measure], getattr(base, measure))

    def _measure_near(self, servers: NDArray[np.int64], measure: str) -> Floats | float:
        try:
            request = self._staffed(self._queue, servers, progress=no_progress)
            require_stable(request)
        except (UnstableError, InputError):  # The latter: `initial` no longer has room.
            return np.nan
        if self._resolver is None:
            result = self._evaluated(request)
            return np.append(result.summary[measure], getattr(result, measure))
        sums = request_sums(request, self._resolver.tallies_near(request))
        return np.append(whole_measures(sums)[measure], row_measures(sums)[measure])

    def _staffed(self, queue: Queue, servers: NDArray[np.int64], **changes: Any) -> Request:
        queue = queue.replace(servers=Profile(self.starts, servers.tolist()))
        return make_request(queue, **{**self._options, **changes})

    def _checked(self, servers: ArrayLike) -> NDArray[np.int64]:
        values = checks.frozen_array(servers, "servers", 1)
        if len(values) != len(self.starts):
            raise InputError(
                f"servers has {len(values)} values. Give {len(self.starts)}, one for each interval."
            )
        wrong = (values < 0) | (values > MAX_SERVERS) | (values != np.round(values))
        checks.refuse_entries(values, wrong, "servers", f"Give a whole number from 0 to {MAX_SERVERS:,}.")
        return values.astype(np.int64)


def _even_starts(horizon: float, interval: float) -> Floats:
    if horizon / interval > MAX_ROWS:
        raise InputError(
            f"{option('interval')} is {interval:g}, which makes over {MAX_ROWS:,} intervals. Give a longer one."
        )
    return np.arange(max(math.ceil(horizon / interval - 1e-9), 1), dtype=np.float64) * interval
