"""`grand solve`."""

from grand.cli.options import (
    Delta,
    FileOptions,
    Initial,
    Method,
    OutputOptions,
    ReportEvery,
    ServiceLevel,
    Tol,
)
from grand.cli.output import check_output


def command(
    file: FileOptions,
    out: OutputOptions,
    service_level: ServiceLevel = None,
    method: Method = "auto",
    report_every: ReportEvery = None,
    initial: Initial = None,
    tol: Tol = None,
    delta: Delta = None,
) -> None:
    """Compute the queue, waits, service level and abandonment in every interval.

    Example: `grand solve calls.csv --service 4min --patience 3min --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.results import emit_result, solve_all_days

    check_output(out, file.file)
    loaded = load(file)
    target = loaded.service_level(service_level)
    row, step = loaded.duration(report_every, "--report-every"), loaded.duration(delta, "--delta")
    result = solve_all_days(
        loaded,
        method=method,
        periodic=loaded.periodic,
        report_every=row,
        within=loaded.within,
        initial=initial,
        tol=tol,
        delta=step,
    )
    emit_result(result, loaded, out, target)
