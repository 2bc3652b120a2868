"""From the page's settings to a queue, to the public functions' answers, and to the commands that give the same."""

from __future__ import annotations

import dataclasses
import functools
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import grand
from grand.app.settings import AS_LOG, Settings
from grand.app.uploads import Uploads
from grand.files.parsing.choices import Choice, ChoiceError, one_of, typed
from grand.files.parsing.values import parse_amount, parse_duration, parse_length, parse_share
from grand.files.reading import read_source
from grand.files.shifts.patterns import placed
from grand.files.shifts.reading import read_shift_file
from grand.files.source import Source
from grand.model.errors import GrandError, InputError
from grand.model.profile import Profile
from grand.model.progress import Progress
from grand.model.queue import profile_of
from grand.model.request import make_request
from grand.model.result import Result
from grand.planning.plans import Plan, Roster

# A week of quarter hours. More cannot be told apart on a screen.
MOST_INTERVALS = 672
SCENARIO_NAME, _FITTED_NAME = "what-if.toml", "fitted.toml"
_MOST_DAYS_OFFERED = 400


class WhatIf:
    """One state of the page."""

    def __init__(self, settings: Settings, uploads: Uploads) -> None:
        self.settings, self._uploads, self.path = settings, uploads, uploads.path(settings.file)
        self.source = _read(self.path, settings.is_log, settings.reading, settings.overrides)
        self.clock, queue = self.source.clock, self.source.queue
        self.within = (
            parse_duration(settings.within, "The wait") / self.clock.unit if settings.within else 0.0
        )
        self.interval = (
            parse_length(settings.interval, "Interval") / self.clock.unit if settings.interval else None
        )
        self.hourly_cost = parse_amount(settings.hourly_cost, "Cost") if settings.hourly_cost else None
        self.service_level = self._share("service_level", "The target")
        self._require_one_screen()
        demand = parse_amount(settings.demand.removesuffix("%"), "Demand") / 100 if settings.demand else 1.0
        self.changes_demand = demand != 1
        if self.changes_demand:
            rates = profile_of(queue, "arrival_rate")
            queue = queue.replace(arrival_rate=Profile(rates.starts, [demand * v for v in rates.values]))
        self.queue = queue if settings.staff is None else queue.replace(servers=Profile(*settings.staff))

    def solve(self, progress: Progress) -> Result:
        options = {"periodic": self.source.periodic, "within": self.within, "report_every": self.interval}
        return grand.solve(self.queue, progress=progress, **options)  # type: ignore[arg-type]

    def staff(self, progress: Progress) -> Plan:
        return grand.staff(self.queue, self._target(), self.interval, self.source.periodic, progress=progress)

    def schedule(self, progress: Progress) -> Roster:
        source, decimal = self.source, _keywords(self.settings.reading).get("decimal")
        offer = read_shift_file(self._uploads.path(self.settings.shifts), decimal=decimal)
        self.source = dataclasses.replace(
            source,
            lines=(*source.lines, offer.line),
            warnings=(*source.warnings, *offer.warnings(self.clock)),
        )
        shifts = placed(offer.patterns, self.clock, self.queue.horizon, source.periodic)
        return grand.schedule(
            self.queue, shifts, self._target(), source.periodic, interval=self.interval, progress=progress
        )

    def commands(self, name: str) -> list[str]:
        """The lines for `solve`, `staff` or `schedule`. What no flag can say is in the scenario to download."""
        settings, lines = self.settings, []
        file, flags = self.path.name, [*settings.reading, *settings.overrides]
        if self.changes_demand or (name == "solve" and settings.staff is not None):
            file, flags = SCENARIO_NAME, []
        elif settings.is_log:
            lines.append(f"{_line('fit', file, settings.reading)} -o {_FITTED_NAME}")
            file, flags = _FITTED_NAME, [*settings.overrides]
        flags += settings.given("service_level", "within") if settings.within else ()
        if name == "solve":
            flags += [Choice("report_every", settings.interval)] * bool(settings.interval)
        else:
            flags = [one for one in flags if one.option != "agents"]
            flags += settings.given("confidence", "interval")
        if name == "schedule":
            flags.append(Choice("shifts", self._uploads.path(settings.shifts).name))
        return [*lines, _line(name, file, flags)]

    def _share(self, field: str, name: str) -> float | None:
        return parse_share(text, name) if (text := getattr(self.settings, field)) else None

    def _target(self) -> grand.Target:
        if self.service_level is None or not self.settings.within:
            raise InputError("There is no target. Give a share and a wait, such as 80% within 20s.")
        confidence = self._share("confidence", "The share of days")
        return grand.Target(service_level=self.service_level, within=self.within, confidence=confidence)

    def _require_one_screen(self) -> None:
        source = self.source
        if source.queue.horizon is None:
            raise InputError(f"Nothing varies in {self.path.name}. Give it a horizon, or use `grand steady`.")
        rows = len(make_request(source.queue.replace(servers=1), report_every=self.interval).edges) - 1
        if len(source.days) == 1 and rows <= MOST_INTERVALS:
            return
        size = f"{len(source.days):,} separate days" if len(source.days) > 1 else f"{rows:,} intervals"
        text = f"{self.path.name} has {size}, and the page shows one stretch of up to {MOST_INTERVALS} intervals."
        if self.path.suffix.lower() == ".toml" or any(
            one.option == "average" for one in self.settings.choices
        ):
            raise InputError(f"{text} Give a longer interval.")
        starts = make_request(source.queue.replace(servers=1)).edges[:-1].tolist() * source.clock.dated
        if source.clock.dated and len(source.days) > 1:  # Closed days are not offered.
            starts = [day.offset for day in source.days]
        days = list(dict.fromkeys(source.clock.at(start).date().isoformat() for start in starts))
        folds = [Choice("average", cycle, label=f"The average {cycle}") for cycle in ("day", "week")]
        raise ChoiceError(f"{text} Choose one.", [*folds, *one_of("day", *days[-_MOST_DAYS_OFFERED:])])


def _line(command: str, file: str, flags: Iterable[Choice]) -> str:
    return " ".join(["grand", command, typed(file), *(one.flag for one in flags)])


def _keywords(choices: Iterable[Choice]) -> dict[str, Any]:
    keywords = functools.reduce(lambda known, choice: choice.added_to(known), choices, dict[str, Any]())
    return keywords | ({"agents": parse_amount(keywords["agents"], "Agents")} if "agents" in keywords else {})


@functools.lru_cache(maxsize=4)
def _read(path: Path, is_log: bool, reading: tuple[Choice, ...], overrides: tuple[Choice, ...]) -> Source:
    """Kept, so that a change of staff costs a solve and no more. An upload never changes."""
    if is_log:
        fit = _fitted(path, reading)
        with tempfile.TemporaryDirectory() as folder:
            fit.save(Path(folder, _FITTED_NAME))
            source = read_source(Path(folder, _FITTED_NAME), _keywords(overrides))
        return dataclasses.replace(source, lines=fit._reading, warnings=fit._warnings)
    try:
        return read_source(path, _keywords((*reading, *overrides)))
    except InputError as refusal:
        if path.suffix.lower() == ".toml" or not _may_be_log(path, reading):
            raise
        raise ChoiceError(refusal.args[0], [*getattr(refusal, "choices", ()), AS_LOG]) from None


@functools.lru_cache(maxsize=2)
def _fitted(path: Path, reading: tuple[Choice, ...]) -> Any:
    with warnings.catch_warnings(action="ignore"):  # The fit keeps them.
        return grand.fit_log(path, **_keywords(reading))


def _may_be_log(path: Path, reading: tuple[Choice, ...]) -> bool:
    try:
        _fitted(path, reading)
    except GrandError as refusal:
        return bool(getattr(refusal, "choices", ()))
    return True
