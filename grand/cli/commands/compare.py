"""`grand compare`."""

from typing import Annotated

import grand
from grand.cli.options import SOLVING, FileOptions, OutputOptions, RowOptions, Seed, option
from grand.cli.output import check_output, emit


def command(
    file: FileOptions,
    out: OutputOptions,
    rows: RowOptions,
    methods: Annotated[
        str | None,
        option(SOLVING, "NAMES", "Such as `sipp,mol,simulation`. Default: all. The most exact one is added."),
    ] = None,
    replications: Annotated[
        int | None, option(SOLVING, "N", "For the simulation. Default: enough for five million customers.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Show how far each method is from the most exact one on your queue, and how long it takes.

    Example: `grand compare calls.csv --service 4min --patience 3min --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.messages import progress_bar
    from grand.files.output.comparison_table import comparison_table

    check_output(out, file.file)
    loaded = load(file)
    with progress_bar("Comparing") as progress:
        found = grand.compare(
            loaded.one_day(),
            methods=None if methods is None else methods.replace(",", " ").split(),
            replications=replications,
            seed=seed,
            progress=progress,
            **loaded.request(rows),
        )
    table = comparison_table(found, loaded.clock)
    emit(table, out, subject=found, clock=loaded.clock, inputs=[loaded.path], sources=loaded.sources)
