"""What a plan must achieve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from grand.model import checks
from grand.model.errors import InputError
from grand.model.messages import option
from grand.model.queue import Queue

# `service_level` is the only floor. The others are caps.
TARGET_MEASURES = (
    "service_level",
    "p_abandon",
    "p_blocked",
    "mean_wait",
    "p_delay",
    "p_late",
    "occupancy",
    "overtime",
    "p_long_stay",
)
# A smaller share of misses is lost in the solver's own error.
SMALLEST_MISS = 1e-7


class _LeftOut(float):
    """A `within` of 0 that was not given, so that a class's own may take its place."""


_NO_WAIT = _LeftOut(0.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Target:
    """Limits on the measures of a Result. All that are given must hold.

    A service level of 1, or a cap of 0, is refused.

    Parameters
    ----------
    service_level : float, optional
        The least share of arrivals whose service starts within `within`.
    within : float
        The wait that counts as on time, for `service_level` and `p_late`. With `of` it is by default that class's.
        Without, it is for the classes that have none of their own.
    p_abandon, p_blocked : float, optional
        The largest shares who give up, and who find no room. Those left waiting for ever count as giving up.
    mean_wait : float, optional
        The longest mean wait of those served. Nobody may be left waiting for ever.
    p_delay, p_late : float, optional
        The largest chances of waiting at all, and longer than `within`. These belong to an instant, so an
        interval is judged by the worst of ten evenly spaced instants, and the horizon by its time average.
    occupancy : float, optional
        The largest share of the time on duty that is spent serving.
    overtime : float, optional
        The largest share of all the work that is done in overtime. It is always over the whole horizon, and
        includes the work left at the end of one that does not repeat.
    p_long_stay, stay_limit : float, optional
        The largest share of those served whose wait and service together are over `stay_limit`. It is refused if
        service alone is too long that often.
    of : str, optional
        The class that the limits are for. By default, all customers together.
    per : {"interval", "horizon"}
        Whether the limits hold in every interval, or only over the whole horizon.
    confidence : float, optional
        With uncertain demand, the share of the outcomes in which all these limits must hold together: 0.9 for
        nine days in ten. By default they hold for the outcomes pooled.

    Examples
    --------
    >>> Target(service_level=0.8, within=20, p_abandon=0.05)
    Target(service_level=0.8, within=20, p_abandon=0.05)
    """

    service_level: float | None = None
    within: float = _NO_WAIT
    p_abandon: float | None = None
    p_blocked: float | None = None
    mean_wait: float | None = None
    p_delay: float | None = None
    p_late: float | None = None
    occupancy: float | None = None
    per: str = "interval"
    overtime: float | None = None
    confidence: float | None = None
    p_long_stay: float | None = None
    stay_limit: float | None = None
    of: str | None = None

    def __post_init__(self) -> None:
        left_out = self.within is None or isinstance(self.within, _LeftOut)
        within = _NO_WAIT if left_out else checks.non_negative(self.within, option("within"))
        object.__setattr__(self, "within", within)
        for name, value in limits_of(self).items():
            object.__setattr__(self, name, checked_limit(name, value, option(name)))
        if self.confidence is not None:
            share = checks.positive(self.confidence, option("confidence"))
            if share > 1:
                raise InputError(
                    f"{option('confidence')} is {share:g}. Give a share, such as 0.9 for nine days in ten."
                )
            object.__setattr__(self, "confidence", share)
        if not limits_of(self):
            raise InputError(f"The target has no limit. Give at least one of {', '.join(TARGET_MEASURES)}.")
        if not isinstance(self.per, str) or self.per not in ("interval", "horizon"):
            raise InputError(f"{option('per')} is {checks.shown(self.per)}. Give 'interval' or 'horizon'.")
        if self.stay_limit is not None:
            object.__setattr__(self, "stay_limit", checks.positive(self.stay_limit, option("stay_limit")))
        elif self.p_long_stay is not None:
            raise InputError(
                f"{option('p_long_stay')} needs {option('stay_limit')}, the longest stay that is not long."
            )
        if self.of is not None and not isinstance(self.of, str):
            raise InputError(
                f"of is {checks.shown(self.of)}. Give the name of one class, and a Target for each."
            )
        for name in limits_of(self).keys() & {"occupancy", "overtime"} if self.of else ():
            raise InputError(
                f"{option(name)} is a limit on the servers, whom all classes share. Give it for no class."
            )

    def __repr__(self) -> str:
        given = [
            f"{name}={value:g}" for name, value in vars(self).items() if name not in ("per", "of") and value
        ]
        given += [f"of={self.of!r}"] * (self.of is not None)
        return f"Target({', '.join(given + [f'per={self.per!r}'] * (self.per != 'interval'))})"


def limits_of(target: Target) -> dict[str, float]:
    return {name: getattr(target, name) for name in TARGET_MEASURES if getattr(target, name) is not None}


def within_of(target: Target, queue: Queue) -> float:
    """The wait that is on time. InputError if the queue has no such class as the target is for."""
    if target.of is None:
        return float(target.within)
    withins = {one.name: one.within for one in queue.classes or ()}
    if target.of not in withins:
        remedy = (
            f"Its classes are {', '.join(map(repr, withins))}." if withins else "Drop of, or give it classes."
        )
        raise InputError(
            f"The target is for the class {target.of!r}, which the queue does not have. {remedy}"
        )
    own = withins[target.of]
    return own if own is not None and isinstance(target.within, _LeftOut) else float(target.within)


def key_of(target: Target, measure: str) -> str:
    """As a table's column is keyed."""
    return measure if target.of is None else f"{target.of}.{measure}"


def checked_targets(target: object) -> tuple[Target, ...]:
    targets = tuple(target) if isinstance(target, Sequence) else (target,)
    if not targets or not all(isinstance(one, Target) for one in targets):
        raise InputError(f"target is {checks.shown(target)}. Give a grand.Target, or a list of them.")
    if all(limits_of(one).keys() == {"overtime"} for one in targets):
        raise InputError(
            "The target limits only overtime, which a plan with no staff meets. Add a limit on service."
        )
    return targets


def checked_limit(name: str, given: object, label: str) -> float:
    """`label` is what a message calls the limit on the measure `name`."""
    value = checks.non_negative(given, label)
    if name != "mean_wait" and value > 1:
        raise InputError(f"{label} is {value:g}. Give a share from 0 to 1, such as 0.8 for 80%.")
    miss = 1 - value if name == "service_level" else value
    if miss == 0 and name == "overtime":
        raise InputError(f"{label} is 0, but whoever leaves may be busy. Give a share above 0, such as 1%.")
    if miss == 0:
        why = "servers always have some work" if name == "occupancy" else "now and then all of them are busy"
        limit = "of 0" if name == "mean_wait" else f"of {value:.0%}"
        remedy = "under 100%, such as 99%" if name == "service_level" else "above 0"
        raise InputError(
            f"No number of servers reaches a target for {label} {limit}: arrivals are random, so {why}. "
            f"Give a target {remedy}."
        )
    if name != "mean_wait" and miss < SMALLEST_MISS * (1 - 1e-6):
        raise InputError(
            f"{label} is {value!r}, which the solver cannot tell from {round(value)}. "
            f"Leave a margin of at least {SMALLEST_MISS:g}."
        )
    if name != "mean_wait" and miss == 1:
        raise InputError(
            f"{label} is {value:.0%}, which every plan meets. Give a stricter limit, or drop it."
        )
    return value
