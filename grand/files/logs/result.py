"""What `fit_log` returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from grand.files.output.atomic import PathName
from grand.files.parsing.values import counted
from grand.files.scenario import Scenario, write_scenario
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.queue import Queue

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LogFit:
    """What `fit_log` found. All times are in minutes.

    Attributes
    ----------
    queue : Queue
        Its `servers` is None if the log names no agents.
    periodic : bool
        Whether its horizon is a whole day or week, to be solved with `periodic=True`.
    start : str
        What the clock shows at time 0, such as "07:00" or "Mon 00:00".
    summary : mapping
        `rows` and `calls`; `service_samples`, `service_mean`, `service_scv`, `service_correlation` and
        `peakedness`; `queued`, `abandoned`, and Kaplan-Meier's `patience_over_30s` and so on; and `dispersion`,
        the variance of an interval's count from day to day over its mean. NaN where the log cannot tell.
        With redials, also `redials`, `redial_chance` and `redial_after`.
    by_class : mapping
        For each class: `calls`, `share`, `service_mean`, `service_scv`, `queued`, `abandoned` and `mean_wait`.
    set_aside : mapping
        From each reason to the number of rows that were not used for it.
    notes : tuple of str
        How each part was estimated, and what had to be assumed.
    """

    queue: Queue
    periodic: bool
    start: str
    summary: Mapping[str, float]
    by_class: Mapping[str, Mapping[str, float]]
    set_aside: Mapping[str, int]
    notes: tuple[str, ...]
    _scenario: Scenario
    _observed: Mapping[str, Floats]
    _first_rows: Mapping[str, int]
    _reading: tuple[str, ...]
    _warnings: tuple[str, ...]
    _inputs: tuple[str, ...]

    def save(self, path: PathName) -> None:
        """Write a scenario file, whole or not at all, and never over the log."""
        check_name(path)
        write_scenario(self._scenario, path, self._inputs)

    def to_frame(self) -> pd.DataFrame:
        """What the log shows in each interval, to set beside a Result.

        The columns are `time`, `arrivals`, `p_abandon` and `mean_wait`, as in a Result; `mean_service`; and the
        unrounded `agents_present` and `agents_available`. With redials `fresh_arrivals` follows, and with classes
        each one's own, such as `urgent.p_abandon`.
        """
        import pandas as pd

        return pd.DataFrame(dict(self._observed))

    def __repr__(self) -> str:
        aside = (f"Set aside {counted(rows, 'row')}: {reason}." for reason, rows in self.set_aside.items())
        return "\n".join([f"LogFit from {self.start}: {self.queue!r}", *aside, *self.notes])


def check_name(path: PathName) -> None:
    if not os.fspath(path).lower().endswith(".toml"):
        raise InputError(f"Cannot write a scenario to {path}. Give a name that ends in .toml.")
