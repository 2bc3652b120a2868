"""Whether a repeating horizon has a steady state."""

import numpy as np

from grand.engines.common.limits import WITHOUT_PERIODIC
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import PhaseType, TwoMoment
from grand.model.distributions.shape_change import duration_map
from grand.model.errors import UnstableError
from grand.model.request import Request

# The least scv of the stand-in for a service law that is not phase-type.
_LEAST_SCV = 0.05


def share_who_stay(patience: Distribution | None) -> float:
    """The share of customers who never give up."""
    if patience is None:
        return 1.0
    return 0.0 if patience.mean < np.inf else float(patience.sf(np.inf))


def require_stable(request: Request) -> None:
    """Raise UnstableError if the request is periodic and its queue grows from cycle to cycle."""
    if not request.periodic or request.queue.waiting_room is not None:
        return
    timeline = request.timeline
    never = {law: share_who_stay(law) for law in set(timeline.patience)}
    staying = timeline.arrival_rate * timeline.lengths * np.array([never[law] for law in timeline.patience])
    demand = float(staying.sum())
    if demand == 0 or demand < (capacity := saturated_starts(request)) * (1 - 1e-9):
        return
    load = staying @ np.array([law.mean for law in timeline.service]) / request.horizon
    staff = timeline.servers @ timeline.lengths / request.horizon
    raise UnstableError(
        f"The queue has no steady state: the load is {load:.1f} on {staff:.4g} servers on average. Each cycle "
        f"brings {demand:.6g} customers who never give up, and at most {capacity:.6g} can be served. Add servers, "
        f"give a patience or a waiting room, or solve one horizon {WITHOUT_PERIODIC}."
    )


def saturated_starts(request: Request) -> float:
    """The customers taken for good from a queue that never empties, in one cycle, overtime included."""
    timeline = request.timeline
    if len(set(timeline.service)) == 1 and not np.ptp(timeline.servers):
        return float(timeline.servers[0] * request.horizon / timeline.service[0].mean)
    forms = {law: _phases(law) for law in set(timeline.service)}
    laws = [forms[law] for law in timeline.service]
    # Rows: the mean number of servers in each phase at the end of a cycle, per unit of each phase before it,
    # and, in the last row, from the servers who come on during it.
    size = len(laws[-1].initial)
    busy, starts = np.eye(size + 1, size), np.zeros(size + 1)
    for i, (law, length) in enumerate(zip(laws, timeline.lengths, strict=True)):
        before, now = timeline.servers[i - 1], timeline.servers[i]
        busy = busy @ duration_map(laws[i - 1], law) * (now / before if now < before else 1.0)
        if now > before:
            busy[-1] += (now - before) * law.initial
            starts[-1] += (now - before) * (request.queue.shift_end != "preemptive")
        moved = busy @ _renewals(law, length)
        busy, starts = moved[:, :-1], starts + moved[:, -1]
    balance = np.vstack([(np.eye(size) - busy[:-1]).T, np.ones(size)])
    repeating = np.linalg.lstsq(balance, np.append(busy[-1], timeline.servers[-1]))[0]
    return float(repeating @ starts[:-1] + starts[-1])


def _phases(law: Distribution) -> PhaseType:
    return law.phase_type() or TwoMoment(law.mean, min(max(law.scv, _LEAST_SCV), 1e3)).phase_type()


def _renewals(law: PhaseType, length: float) -> Floats:
    """For a server who never idles: the phase after `length`, and in the last column the services begun."""
    from scipy.linalg import expm

    size = len(law.initial)
    if size == 1:
        return np.array([[1.0, length / law.mean]])
    rates = np.zeros((size + 1, size + 1))
    rates[:size, :size] = law.generator + np.outer(law._exits, law.initial)
    rates[:size, size] = law._exits
    return expm(rates * length)[:size]
