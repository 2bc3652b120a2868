"""The service that a state still owes: that of servers who go off duty, and all of it at the end."""

from __future__ import annotations

import numpy as np

from grand.engines.states.changes import phase_map
from grand.engines.states.space import Regime, State
from grand.model.checks import Floats
from grand_kernels.common.states import PREEMPTIVE, RANDOM


def overtime(state: State, new: Regime, rule: int) -> float:
    """The mean time that those who leave as `new` takes over go on serving."""
    servers = state.regime.servers
    if new.servers >= servers or rule == PREEMPTIVE:
        return 0.0
    busy = np.arange(servers + 1)
    asked = np.full(servers + 1, servers) if rule == RANDOM else busy.clip(new.servers)
    return float(work_in_service(state, new) @ ((asked - new.servers) / asked.clip(1)))


def work_in_service(state: State, regime: Regime) -> Floats:
    """By the number busy: its chance, times the time that their services have left under `regime`."""
    old, left = state.regime, regime.service.time_left / regime.service_speed
    if (mapping := phase_map(old.service, regime.service)) is not None:
        left = mapping @ left
    phases = state.arrivals.phases
    idle = old.idle_cells * phases
    full = state.vector[idle:].reshape(-1, old.block * phases).sum(axis=0)
    masses = np.append(state.vector[:idle], full).reshape(-1, phases).sum(axis=1)
    if old.expansion:
        return old.expansion.by_phase(masses.reshape(old.servers + 1, -1), np.arange(old.servers + 1)) @ left
    group = old.service.group(old.servers)
    return np.add.reduceat(masses * (group.vectors[: len(masses)] @ left), group.first[: old.servers + 1])
