"""From the shared options to a queue. Import this inside a command, since it loads numpy."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from grand.cli.messages import say, use_time_unit
from grand.cli.options import FileOptions, RowOptions, given, needs_within
from grand.files.carry_over import Closures, carried_over
from grand.files.class_flags import split_by_class
from grand.files.days import Day
from grand.files.parsing.values import parse_duration, parse_length, parse_share
from grand.files.reading import read_source
from grand.files.source import Source, warning_lines
from grand.model.errors import InputError
from grand.model.queue import Queue

CARRIED_OVER = "Those waiting at closing time are there at the next opening, and nobody stays to clear them."


@dataclass(frozen=True, kw_only=True)
class Loaded(Source):
    """A file as a command needs it. `sources` say how it was read, warnings and all."""

    path: Path
    within: float | None
    sources: tuple[str, ...] = ()
    closures: Closures = ()  # Of a queue that carries over, which is then its only day.

    def request(self, rows: RowOptions) -> dict[str, Any]:
        """The keywords that `solve`, `simulate` and `compare` share."""
        every = self.duration(rows.report_every, "--report-every")
        return vars(rows) | {"periodic": self.periodic, "within": self.within, "report_every": every}

    def duration(self, text: str | None, flag: str) -> float | None:
        """A flag's duration, which must be above 0, in the queue's time unit."""
        return None if text is None else parse_length(text, flag) / self.clock.unit

    def service_level(self, text: str | None) -> float | None:
        """The share that --service-level asks for."""
        if text is None:
            return None
        if not self.has_within:
            raise needs_within("--service-level")
        return parse_share(text, "--service-level")

    @property
    def has_within(self) -> bool:
        """Whether the wait that is on time is given for all customers."""
        own = [one.within for one in self.queue.classes or ()] or [None]
        return self.within is not None or None not in own

    def one_day(self) -> Queue:
        """The queue, for a command that does not take separate days."""
        if len(self.days) > 1:
            raise InputError(
                f"{self.path.name} has {len(self.days):,} separate days, from {self.clock.label(0)} on. "
                "Pick one with --day, or fold them with --average day."
            )
        return self.queue


def load(options: FileOptions, *, need_agents: bool = True) -> Loaded:
    """Read the file and say how on standard error. A command that chooses the staff does not `need_agents`."""
    for_all = split_by_class(options.within, "within")[0]
    within = None if for_all is None else parse_duration(for_all, "--within")
    source = read_source(options.file, given(options), need_agents=need_agents)
    use_time_unit(source.clock.unit)
    if need_agents and source.queue.servers is None:
        raise InputError(
            f"{options.file.name} does not say how many agents are on duty. Give --agents, as in --agents 12, "
            "or let `grand staff` find them."
        )
    periodic = source.periodic if options.periodic is None else options.periodic
    lines = [*source.lines, *warning_lines(source.warnings)]
    if source.periodic and periodic:
        lines.append("The horizon repeats for ever. Give --no-periodic to start empty.")
    within = None if within is None else within / source.clock.unit
    loaded = Loaded(**vars(dataclasses.replace(source, periodic=periodic)), path=options.file, within=within)
    if options.carry_over:
        loaded = with_carry_over(loaded)
        lines.append(CARRIED_OVER if loaded.closures else "It never closes, so --carry-over changes nothing.")
    if periodic:
        loaded.one_day()
    # A fitted scenario has many notes, which its user read when it was made.
    many = f"Its {len(source.notes)} notes on how it was made are in the file, and in reports."
    say(*lines, *(source.notes if len(source.notes) <= 2 else [many]))
    return dataclasses.replace(loaded, sources=(*lines, *source.notes))


def with_carry_over(loaded: Loaded) -> Loaded:
    if loaded.queue.horizon is None:
        return loaded
    queue, closures = carried_over(loaded.queue, loaded.days, loaded.clock, loaded.periodic)
    return dataclasses.replace(loaded, queue=queue, days=(Day(queue, loaded.clock),), closures=closures)
