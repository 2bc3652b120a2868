"""The counts of the days (or weeks) that were folded into an average, and the uncertainty that they show."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import CYCLES, DAY, wall_clock
from grand.files.days import Day, between
from grand.files.parsing.values import counted
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.profile import Profile
from grand.model.queue import Queue
from grand.model.uncertainty.history import ENOUGH_DAYS, FEWEST_DAYS, day_factors
from grand.model.uncertainty.kinds import DayFactor, Outcomes
from grand.model.varying import as_profile

# A day that lacks the counts of more than this share of a usual day's arrivals says too little.
_MOST_MISSING = 0.25
# Of a factor. More would only lengthen a scenario.
_DECIMALS = 4


@dataclass(frozen=True)
class PastDays:
    """`counts[i, j]` came in interval j of the `cycle` that began on `dates[i]`. NaN is not known.

    Interval j begins at `starts[j]` on the averaged queue's clock. In one that is closed, all counts are 0.
    """

    cycle: str
    dates: tuple[str, ...]
    starts: Floats
    counts: Floats

    @property
    def usual(self) -> Floats:
        """The mean of each interval's known counts."""
        return np.nansum(self.counts, axis=0) / np.maximum((~np.isnan(self.counts)).sum(axis=0), 1)

    @property
    def missing_shares(self) -> Floats:
        return np.isnan(self.counts) @ self.usual / max(self.usual.sum(), 1e-300)


def past_days(
    cycle: str, walls: NDArray[Any], counts: Floats, open_from: NDArray[Any], length: Any, unit: float
) -> PastDays:
    """From counts that begin at `walls`, in seconds on the wall clock.

    The average's own intervals begin at `open_from`, of which the first is its time 0, and last `length`.
    """
    period, origin = CYCLES[cycle], int(open_from[0])
    open_from = open_from - origin
    edges = np.unique(np.concatenate([open_from, open_from + length]))[:-1]
    numbers, offsets = np.divmod(np.asarray(walls, dtype=np.int64) - origin, period)
    known = ~np.isnan(counts) & np.isin(offsets, open_from)
    cycles, line = np.unique(numbers[known], return_inverse=True)
    table = np.tile(np.where(np.isin(edges, open_from), np.nan, 0.0), (len(cycles), 1))
    # An hour that comes twice, as summer time ends, counts once.
    table[line, edges.searchsorted(offsets[known])] = counts[known]
    dates = tuple(str(wall_clock(origin + number * period).date()) for number in cycles.tolist())
    return PastDays(cycle, dates, edges / unit, table)


def outcomes_of(past: PastDays) -> tuple[Outcomes | None, str, list[str]]:
    """The outcomes, or None if the days differ only by chance; a sentence on them; and warnings."""
    usable, cycle = past.missing_shares <= _MOST_MISSING, past.cycle
    days = counted(int(usable.sum()), cycle)
    if usable.sum() < FEWEST_DAYS:
        other = ", try --average day" * (cycle == "week")
        raise InputError(
            f"--uncertainty history has only {days} to go on, too few to tell how {cycle}s differ. Give at least "
            f"{FEWEST_DAYS}, and better {ENOUGH_DAYS}{other}, or give a figure such as --uncertainty 10%."
        )
    warnings = []
    if not usable.all():
        warnings.append(
            f"The uncertainty leaves out {counted(int((~usable).sum()), cycle)} with many counts missing, the first "
            f"from {past.dates[int(usable.argmin())]}."
        )
    if usable.sum() < ENOUGH_DAYS:
        warnings.append(
            f"The uncertainty rests on only {days}, too few to show the rare busy one. Give {ENOUGH_DAYS} or more, "
            "or a figure such as --uncertainty 10%."
        )
    if (factors := day_factors(past.counts[usable])) is None:
        certain = f"The {days} differ no more than Poisson counts would, so the demand is taken as certain."
        return None, certain, warnings
    totals = factors @ past.usual
    sentence = (
        f"The demand is that of one of the {days}, with their Poisson noise taken out. Its total varies by "
        f"{totals.std() / totals.mean():.1%}."
    )
    outcomes = Outcomes(Profile(past.starts, row) for row in factors.round(_DECIMALS).tolist())
    return outcomes, sentence, warnings


def share_out(
    whole: Queue, days: tuple[Day, ...], uncertainty: Any, unit: float
) -> tuple[Queue, tuple[Day, ...]]:
    """The queues of a file and of its separate days, with the uncertainty of the whole."""
    own = [uncertainty] * len(days)
    if len(days) > 1 and isinstance(uncertainty, DayFactor):
        if uncertainty.every not in (None, DAY / unit):
            raise InputError(
                f"The table's {len(days):,} separate days each get their own draw of --uncertainty. Drop the time "
                "from it, or pick one day."
            )
        own, uncertainty = [DayFactor(uncertainty.cv)] * len(days), DayFactor(uncertainty.cv, DAY / unit)
    elif len(days) > 1 and isinstance(uncertainty, Outcomes):
        factors = [as_profile(factor, whole.horizon) for factor in uncertainty.factors]
        own = [
            Outcomes((between(one, day.offset, day.end) for one in factors), uncertainty.weights)
            for day in days
        ]
    parts = (
        dataclasses.replace(day, queue=day.queue.replace(uncertainty=one))
        for day, one in zip(days, own, strict=True)
    )
    return whole.replace(uncertainty=uncertainty), tuple(parts)


def replayable(past: PastDays) -> tuple[PastDays, list[str]]:
    """The days whose counts are all known, and a warning of any others."""
    whole = past.missing_shares == 0
    if not whole.any():
        raise InputError(
            f"Every {past.cycle} has counts missing. If that means no arrivals, give --missing zero."
        )
    counts = np.nan_to_num(past.counts[whole])
    if (broken := np.abs(counts - np.rint(counts)) > 1e-6).any():
        raise InputError(
            f"A count of the {past.cycle} from {np.array(past.dates)[whole][broken.any(axis=1)][0]} is "
            f"{counts[broken][0]:g}. A replay needs the whole numbers who came, not a forecast or a mean."
        )
    warnings = [
        f"The replay leaves out {counted(int((~whole).sum()), past.cycle)} with counts missing, the first from "
        f"{past.dates[int(whole.argmin())]}. If that means no arrivals, give --missing zero."
    ]
    dates = tuple(np.array(past.dates)[whole].tolist())
    return dataclasses.replace(past, dates=dates, counts=np.rint(counts)), [] if whole.all() else warnings
