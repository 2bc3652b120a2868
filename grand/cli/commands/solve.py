"""`grand solve`."""

from grand.cli.options import (
    Delta,
    Depth,
    FileOptions,
    Method,
    OutputOptions,
    RowOptions,
    ServiceLevel,
    StayLimit,
    Tol,
)
from grand.cli.output import check_output


def command(
    file: FileOptions,
    out: OutputOptions,
    rows: RowOptions,
    service_level: ServiceLevel = None,
    stay_limit: StayLimit = None,
    method: Method = "auto",
    tol: Tol = None,
    delta: Delta = None,
    depth: Depth = None,
) -> None:
    """Compute the queue, waits, service level and abandonment in every interval.

    Example: `grand solve calls.csv --service 4min --patience 3min --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.results import emit_result, solve_all_days

    check_output(out, file.file)
    loaded = load(file)
    target = loaded.service_level(service_level)
    result = solve_all_days(
        loaded,
        method=method,
        tol=tol,
        delta=loaded.duration(delta, "--delta"),
        depth=depth,
        stay_limit=loaded.duration(stay_limit, "--stay-limit"),
        **loaded.request(rows),
    )
    emit_result(result, loaded, out, target)
