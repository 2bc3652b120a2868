"""Every formula and exact value that the four papers print and that can be reproduced."""

from functools import cache

import pytest

import grand
from grand import baselines
from grand.baselines.varying.variability import pair_minimum
from tests.baselines.published import check, law, queue_of, rows

KIMURA = {
    "exact": "auto",
    "New-I": "kimura_new1",
    "New-II": "kimura_new2",
    "Page": "page",
    "Kimura86": "kimura_1986",
    "Kimura91": "kimura_1991",
    "Sim-I": "kimura_simplified",
    "Sim-Page": "kimura_simplified",
    "New": "kimura_simplified",
}
LIU = {
    "exact": "auto",
    "DGA": "dga",
    "DGA-G": "dga_g",
    "DGA-UL": "dga",
    "TGA": "tga",
    "TGA-G": "tga_g",
    "TGA-UL": "tga",
    "Eng-Approx": "engineering",
}


@cache
def solved(queue, method):
    return grand.steady_state(queue, method=method)


@pytest.mark.parametrize("row", rows("kimura"))
def test_kimura(row):
    check(solved(queue_of(row), KIMURA[row["method"]]).mean_queue, row)


@pytest.mark.parametrize("row", rows("liu_whitt_yu"))
def test_liu_whitt_yu(row):
    steady = solved(queue_of(row), LIU[row["method"]])
    values = {**steady.summary, **steady.details}
    values |= {
        "p_no_delay": 1 - steady.p_delay,
        "p_delay_customer": steady.p_delay,
        "mean_wait": steady.mean_queue / steady.arrivals,  # The paper's is over all arrivals.
        "mean_in_service": steady.mean_busy,
    }
    check(values[row["measure"].replace("potential", "virtual").replace("var_in_service", "var_busy")], row)


@pytest.mark.parametrize(
    "row", rows("liu_whitt_yu", lambda row: row["mmpp_k"] and row["measure"] == "mean_queue")
)
def test_variability_of_modulated_arrivals(row):
    assert baselines.arrival_variability(law(row, "arrival")) == pytest.approx(float(row["arrival_scv"]))


@pytest.mark.parametrize("row", rows("whitt_fluid"))
def test_whitt(row):
    rho = float(row["rho"])
    both = baselines.compare_fluids(
        grand.Queue(arrival_rate=rho, servers=1, service=1, patience=grand.Uniform(0, 1))
    )
    values = {
        ("fluid-direct", "queue_per_server"): both.direct_queue,
        ("fluid-markov", "queue_per_server"): both.markov_queue,
        ("series-6.8", "qM_minus_qF"): both.queue_gap,
        ("fluid-direct", "rho_times_wF"): rho * both.direct_wait,
        ("bound-6.6", "eps_times_wF"): (rho - 1) * both.direct_wait,
        ("series-6.4", "wF_minus_wM"): both.wait_gap,
    }
    check(values[row["method"], row["measure"]], row)
    assert both.markov_queue - both.direct_queue == pytest.approx(0.00013467, abs=5e-9)


@pytest.mark.parametrize("row", rows("pang_whitt"))
def test_pang_whitt(row):
    service = law(row, "service")
    if row["service_process"] == "earma":
        model = baselines.EarmaService(service.mean, float(row["earma_beta"]), float(row["earma_rho"]))
    else:
        model = baselines.RepeatedService(service, repeat=float(row["service_repeat_p"] or 0))
    servers = 25 if row["servers"] == "" else float(row["servers"])
    formulas = {
        "HT-17": lambda: baselines.peakedness(
            service, arrival_scv=float(row["ca2"]), correlations=model.correlation_sum
        ),
        "HT-8": model.peakedness,
        "HW-34": lambda: baselines.delay_probability(
            servers, servers - float(row["qos_beta"]) * servers**0.5, float(row["z_input"])
        ),
        "formula-9": lambda: pair_minimum(service),
        "formula-12": lambda: model.pair_minima(int(float(row["lag"])))[-1],
        "formula-33": lambda: model.correlation_sum,
    }
    check(formulas[row["method"]](), row)


def is_ten_server_row(row):
    return row["method"] == "exact" and (row["table"], row["rho"], row["service_scv"]) == ("3", "0.7", "2.5")


def is_erlang_a_row(row):
    wanted = row["method"] == "exact" and row["measure"] in (
        "mean_queue",
        "var_queue",
        "p_delay",
        "p_abandon",
    )
    return wanted and row["patience_family"] == "exponential"


@cache
def after_a_long_run(queue):
    horizon = 40 * max(queue.patience.mean if queue.patience else 25, 1)
    return grand.solve(queue.replace(horizon=horizon), method="ctmc", report_every=horizon * 0.99, tol=1e-7)


@pytest.mark.parametrize("row", rows("kimura", is_ten_server_row) + rows("liu_whitt_yu", is_erlang_a_row))
def test_the_transient_solver_settles_on_the_exact_rows(row):
    check(getattr(after_a_long_run(queue_of(row)), row["measure"])[-1], row)
