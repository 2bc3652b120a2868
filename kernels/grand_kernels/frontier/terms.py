"""The rates of a segment, written out as sums of rows so that a stage needs no index arithmetic."""

from grand_kernels.common.jit import part
from grand_kernels.frontier.layout import FREED, HELD, IDLE, LEVEL_COLUMN, Laws, Record, Splits, Terms


@part
def _add(terms: Terms, which: int, row: int, source: int, rate: float, slope: float) -> None:
    term = terms.sizes[which, row]
    terms.sources[which, row, term] = source
    terms.rates[which, row, term] = rate
    terms.slopes[which, row, term] = slope
    terms.sizes[which, row] = term + 1


@part
def _add_service(
    terms: Terms, splits: Splits, laws: Laws, run: Record, law: int, split: int, a: int, width: int
) -> None:
    """Changes of service phase and completions. The first term of HELD and IDLE is the diagonal."""
    phases, servers, counts = laws.arrivals.shape[1], run["servers"], splits.counts
    row, cell_column = split * phases + a, run["cell_column"]
    leaving, first = 0.0, laws.generators[law, 0, 0]
    for i in range(counts.shape[1]):
        leaving += counts[split, i] * laws.generators[law, i, i]
    _add(terms, HELD, row, row * width + cell_column, leaving + first * servers, 0.0)
    _add(terms, IDLE, row, row * width + LEVEL_COLUMN, leaving, first)
    for i in range(counts.shape[1]):
        for j in range(counts.shape[1]):
            rate, fewer = laws.generators[law, i, j], splits.down[split, j]
            if i != j and rate != 0 and fewer >= 0 and splits.up[fewer, i] >= 0:
                source = (splits.up[fewer, i] * phases + a) * width
                fixed, slope = rate * (counts[split, i] + 1), rate * (i == 0)
                _add(terms, IDLE, row, source + LEVEL_COLUMN, fixed, slope)
                _add(terms, HELD, row, source + cell_column, fixed + slope * servers, 0.0)
        rate = laws.exits[law, i]
        if rate != 0 and splits.up[split, i] >= 0:
            source = (splits.up[split, i] * phases + a) * width
            fixed, slope = rate * (counts[split, i] + 1), rate * (i == 0)
            _add(terms, IDLE, row, source + LEVEL_COLUMN + 1, fixed, slope)
            _add(terms, FREED, row, source + cell_column, fixed + slope * (servers - 1), 0.0)


@part
def _add_starts(
    terms: Terms, splits: Splits, laws: Laws, run: Record, segment: Record, split: int, a: int, width: int
) -> None:
    """Changes of arrival phase, arrivals who find a server idle, and customers whom a scan finds."""
    phases, law, rate = laws.arrivals.shape[1], segment["service"], segment["rate"]
    row = split * phases + a
    terms.rates[IDLE, row, 0] += rate * laws.arrivals[0, a, a]
    for b in range(phases):
        if b != a and rate * laws.arrivals[0, b, a] > 0:
            _add(
                terms,
                IDLE,
                row,
                (split * phases + b) * width + LEVEL_COLUMN,
                rate * laws.arrivals[0, b, a],
                0.0,
            )
    for i in range(splits.counts.shape[1]):
        chance, fewer = laws.initials[law, i], splits.down[split, i]
        if chance != 0 and fewer >= 0:
            _add(terms, HELD, row, (fewer * phases + a) * width + run["found_column"], chance, 0.0)
            for b in range(phases):
                if rate * laws.arrivals[1, b, a] > 0:
                    source = (fewer * phases + b) * width + LEVEL_COLUMN - 1
                    _add(terms, IDLE, row, source, chance * rate * laws.arrivals[1, b, a], 0.0)


@part
def write_terms(terms: Terms, splits: Splits, laws: Laws, run: Record, segment: Record, width: int) -> None:
    phases = laws.arrivals.shape[1]
    for split in range(splits.first[run["servers"] + 1]):
        for a in range(phases):
            for which in range(terms.sizes.shape[0]):
                terms.sizes[which, split * phases + a] = 0
            _add_service(terms, splits, laws, run, segment["service"], split, a, width)
            _add_starts(terms, splits, laws, run, segment, split, a, width)
