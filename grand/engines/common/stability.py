"""Whether a repeating horizon has a steady state."""

import dataclasses

import numpy as np

from grand.engines.common.limits import WITHOUT_PERIODIC
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.phase_type import PhaseType, TwoMoment
from grand.model.distributions.shape_change import duration_map
from grand.model.errors import UnstableError
from grand.model.messages import option
from grand.model.queue import chats_each, full_pace, is_exponential, laws_of
from grand.model.request import Request
from grand.model.uncertainty.demand import mean_day

# The least scv of the stand-in for a service law that is not phase-type.
_LEAST_SCV = 0.05
# For the classes that go first but may give up: the longest queue counted, and the share kept of a rough figure.
_LONGEST_QUEUE, _MARGIN = 1000, 0.8


def share_who_stay(patience: Distribution | None) -> float:
    """The share of customers who never give up."""
    if patience is None:
        return 1.0
    return 0.0 if patience.mean < np.inf else float(patience.sf(np.inf))


def require_stable(request: Request) -> None:
    """Raise UnstableError if the request is periodic and its queue, or the number away, grows from cycle to cycle."""
    if not request.periodic:
        return
    if request.queue.uncertainty is not None:  # It is drawn afresh each cycle, so its mean decides.
        request = dataclasses.replace(request, queue=mean_day(request.queue))
    queue, timeline = request.queue, request.timeline
    staying = _lasting_demand(request)
    demand = float(staying.sum())
    if demand == 0 or demand < (capacity := saturated_starts(request, staying.sum(axis=1))) * (1 - 1e-9):
        return
    means = np.array([[law.mean for law in line.service] for line in timeline.each_class])
    load = (staying * means).sum() / request.horizon / full_pace(queue)
    staff = timeline.servers @ timeline.lengths / request.horizon
    who, remedy = "customers who never give up", "give a patience or a waiting room"
    if returns := [option(name) for name in ("redial", "revisit") if getattr(queue, name)]:
        who, remedy = (
            "visits that must be served, returns included",
            f"lower the chance of {' or '.join(returns)}",
        )
    elif queue.classes:
        who, remedy = "customers who never give up or who go before those", "give each class a patience"
    raise UnstableError(
        f"The queue has no steady state: the load is {load:.1f} on {staff:.4g} servers on average. Each cycle "
        f"brings {demand:.6g} {who}, and at most {capacity:.6g} can be served. Add servers, "
        f"{remedy}, or solve one horizon {WITHOUT_PERIODIC}."
    )


def _lasting_demand(request: Request) -> Floats:
    """(class, epoch): the services that the arrivals claim however long the queue is, with all their returns."""
    queue, lines = request.queue, request.timeline.each_class
    balking = queue.balking[-1] if isinstance(queue.balking, tuple) else queue.balking or 0.0
    joining = (1 - balking) * (queue.waiting_room is None)
    never = {law: share_who_stay(law) for line in lines for law in set(line.patience)}
    shares = joining * np.array([[never[law] for law in line.patience] for line in lines])
    redial, revisit = (given.chance if given else 0.0 for given in (queue.redial, queue.revisit))
    shares = shares / (1 - redial * (1 - shares)) if redial < 1 else np.ones(shares.shape)
    rates = np.array([line.arrival_rate for line in lines])
    demand = rates * shares / (1 - revisit * shares)
    lowest = int(np.flatnonzero(demand.any(axis=1)).max(initial=0))
    if impatient := [i for i in range(lowest) if rates[i].any() and not demand[i].any()]:
        demand[impatient] = rates[impatient] * joining * _share_served_first(request, impatient, joining)
    return demand * request.timeline.lengths


def _share_served_first(request: Request, classes: list[int], joining: float) -> Floats:
    """By epoch, a share that is served of these impatient classes, while a lower one keeps every server busy.

    Their queue is then a birth-death chain. That is exact for the highest classes of a constant queue with one
    exponential service and one patience. Otherwise this errs low, so that no stable queue is refused.
    """
    queue, timeline = request.queue, request.timeline
    lines = [timeline.classes[i] for i in classes]
    patiences, services = {law for line in lines for law in line.patience}, laws_of(queue, "service")
    if queue.interarrival is not None or not all(law and is_exponential(law) for law in patiences):
        return np.zeros(len(timeline))
    births = joining * np.sum([line.arrival_rate for line in timeline.classes[: classes[-1] + 1]], axis=0)
    slowest = max(law.mean * max((1 + law.scv) / 2, 1.0) for law in services)
    capacity = timeline.servers * full_pace(queue) / slowest
    deaths = capacity[:, None] + np.arange(1, _LONGEST_QUEUE) / min(law.mean for law in patiences if law)
    logs = np.cumsum(np.log(np.maximum(births[:, None] / deaths, 1e-300)), axis=1)
    waiting = -np.expm1(-np.logaddexp(0.0, np.logaddexp.reduce(logs, axis=1)))
    exact = len(timeline) == len(patiences) == len(services) == classes[-1] + 2 - len(classes) == 1
    margin = 1.0 if exact and all(map(is_exponential, services)) else _MARGIN
    own = joining * np.sum([line.arrival_rate for line in lines], axis=0)
    return np.maximum(margin * capacity * waiting - (births - own), 0.0) / np.maximum(own, 1e-300)


def saturated_starts(request: Request, mix: Floats | None = None) -> float:
    """The customers taken for good from a queue that never empties, in one cycle, overtime included.

    With classes, they come in proportion to `mix`.
    """
    timeline, queue = request.timeline, request.queue
    lines, weights = timeline.each_class, np.ones(1) if mix is None else mix / mix.sum()
    services = list(zip(*(line.service for line in lines), strict=True))
    # A server with a full load of chats is as many slower servers.
    servers = timeline.servers * chats_each(queue)
    lengths = timeline.lengths * (full_pace(queue) / chats_each(queue))
    if len(set(services)) == 1 and not np.ptp(servers):
        return float(servers[0] * lengths.sum() / (weights @ [law.mean for law in services[0]]))
    forms = {laws: _mixture(laws, weights) for laws in set(services)}
    laws = [forms[laws] for laws in services]
    # Rows: the mean number of servers in each phase at the end of a cycle, per unit of each phase before it,
    # and, in the last row, from the servers who come on during it.
    size = len(laws[-1].initial)
    busy, starts = np.eye(size + 1, size), np.zeros(size + 1)
    for i, (law, length) in enumerate(zip(laws, lengths, strict=True)):
        before, now = servers[i - 1], servers[i]
        busy = busy @ duration_map(laws[i - 1], law) * (now / before if now < before else 1.0)
        if now > before:
            busy[-1] += (now - before) * law.initial
            starts[-1] += (now - before) * (queue.shift_end != "preemptive")
        moved = busy @ _renewals(law, length)
        busy, starts = moved[:, :-1], starts + moved[:, -1]
    balance = np.vstack([(np.eye(size) - busy[:-1]).T, np.ones(size)])
    repeating = np.linalg.lstsq(balance, np.append(busy[-1], servers[-1]))[0]
    return float(repeating @ starts[:-1] + starts[-1])


def _mixture(laws: tuple[Distribution, ...], weights: Floats) -> PhaseType:
    if len(set(laws)) == 1:
        return _phases(laws[0])
    from scipy.linalg import block_diag

    forms = [(_phases(law), weight) for law, weight in zip(laws, weights, strict=True) if weight]
    initial = np.concatenate([form.initial * weight for form, weight in forms])
    return PhaseType(initial, block_diag(*(form.generator for form, _ in forms)))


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
