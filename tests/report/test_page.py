"""The report: what it says, how it is written, and what a browser makes of it."""

import html
import re
from datetime import time
from pathlib import Path

import pytest

import grand
from grand.cli.app import run
from grand.files.clock import Clock
from grand.report import page, save, words
from grand.report.axis import Axis
from grand.report.contents import result_contents
from tests.report.conftest import NAMES

CLOCK = Clock(60, time(8))
TITLE = "<script>document.title = 'run'</script> <img src=beside.png> {{ 1 + 1 }}"
DESKTOP, PHONE = 1200, 360


@pytest.fixture(scope="module")
def pages(tmp_path_factory, result, plan, roster, comparison):
    folder = tmp_path_factory.mktemp("pages")
    subjects = {"result": result, "plan": plan, "roster": roster, "comparison": comparison}
    for name, subject in subjects.items():
        save(
            subject,
            folder / f"{name}.html",
            clock=CLOCK,
            title=TITLE,
            sources=[*NAMES, "Warning: <b>Gaps</b>"],
        )
    return {name: folder / f"{name}.html" for name in subjects}


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_summary_then_charts_then_table_then_assumptions(pages, result):
    text, worst = text_of(pages["result"]), int(result.service_level.argmin())
    parts = [
        "From 08:00 to 12:00, in 8 intervals of 30min",
        "Summary <b>Gaps</b>",
        f"(served within 20s) {result.summary['service_level']:.1%}",
        f"Mean wait of those served {60 * result.summary['mean_wait']:.1f}s",
        f"lowest, at {result.service_level[worst]:.1%}, in the interval from {CLOCK.label(30 * worst)}",
        "Demand against staff",
        f"11:30 5 30.00 {result.service_level[-1]:.1%} {60 * result.mean_wait[-1]:.1f}s",
        "Handling time is exponential (many short, a few long), with a mean of 3min",
        "From 4 to 8 agents",
        "Nobody is present at the start",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_plans_and_rosters_give_their_own_figures(pages, plan, roster, comparison):
    text = text_of(pages["plan"])
    assert f"Agent hours {plan.servers.sum()} " in text and "in every interval. It is met." in text
    assert f"08:00 {plan.servers[0]} {plan.servers[0] / 0.8:.2f} {plan.rounded_headcount[0]} " in text
    text = text_of(pages["roster"])
    assert "best effort" in text and "It is met" not in text and roster.shortfalls[0].reason in text
    assert f"=1+1 08:00 09:00 08:20-08:30 {roster.counts[0]} {10 * roster.counts[0]:.2f}" in text
    assert f"sipp ({comparison.errors['sipp']['service_level']:.1%})" in text_of(pages["comparison"])


@pytest.mark.parametrize(
    ("changes", "options", "sentence"),
    [
        ({"patience": None, "servers": 9}, {}, "Nobody gives up"),
        ({"waiting_room": 3}, {}, "can wait is 3"),
        ({"service": grand.Lognormal(3, 4)}, {"method": "sipp"}, "lognormal (standard deviation 2 times"),
        ({"patience": grand.Empirical([1, 2], [0, 1])}, {"method": "sipp"}, "so it has no mean"),
        ({"interarrival": grand.Erlang(1, 4)}, {}, "deviation of 0.5 times"),
        ({"shift_end": "preemptive"}, {}, "goes back to the head"),
        ({}, {"periodic": True}, "repeats for ever"),
        ({}, {"initial": 7}, "7 customers are present"),
    ],
)
def test_assumptions_follow_the_queue(queue, changes, options, sentence):
    result = grand.solve(queue.replace(**changes), **options)
    assert sentence in " ".join(words.assumptions(result, Axis(result, CLOCK)))


def test_a_long_table_is_pooled_and_loses_no_arrivals(queue):
    result = grand.solve(queue.replace(horizon=40_320), method="sipp", report_every=10)
    (listing,) = result_contents(result, Clock(60, time(0), 0), {}).listings
    columns = {column.key: column.values for column in listing.columns}
    assert len(columns["time"]) == 28 * 24 and "covers an hour" in listing.caption
    assert sum(columns["arrivals"]) == pytest.approx(result.summary["arrivals"])


def test_half_widths_and_unbounded_waits_are_shown(queue, tmp_path):
    simulated = grand.simulate(queue, replications=5, seed=1)
    save(simulated, tmp_path / "a.html")
    assert f"\u00b1 {simulated.half_width.summary['p_abandon']:.1%}" in text_of(tmp_path / "a.html")
    save(grand.solve(queue.replace(servers=4, patience=None), method="sipp"), tmp_path / "a.html")
    assert "Mean wait of those served unbounded" in text_of(tmp_path / "a.html")


def test_steady_states_get_a_page_but_no_picture(tmp_path):
    found = grand.compare(grand.Queue(arrival_rate=1, servers=4, service=3), methods=["erlang", "kimura"])
    save(found, tmp_path / "a.html")
    assert "Errors" in text_of(tmp_path / "a.html") and "Charts" not in text_of(tmp_path / "a.html")
    with pytest.raises(grand.UnsupportedError, match="html"):
        save(found, tmp_path / "a.png")


def test_a_failure_leaves_the_old_file(result, tmp_path, monkeypatch):
    (tmp_path / "a.html").write_text("old")
    monkeypatch.setattr(page, "rendered", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        save(result, tmp_path / "a.html")
    with pytest.raises(grand.InputError, match=r"\.png or \.html"):
        save(result, tmp_path / "a.pdf")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_from_the_command_line(tmp_path):
    clinic = Path(__file__).parents[2] / "examples" / "clinic.toml"
    for name in ("a.png", "a.html"):
        assert run(["solve", str(clinic), "--within", "15min", "-o", str(tmp_path / name)]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "Served within 15min" in text_of(tmp_path / "a.html")


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
@pytest.mark.parametrize("name", ["result", "plan", "roster", "comparison"])
def test_in_a_browser(browser, pages, name, width):
    browser.open(pages[name], width)
    assert (browser.requests(), browser.complaints()) == ([pages[name].as_uri()], [])
    assert browser.value("document.querySelector('h1').innerText") == TITLE
    assert browser.value("document.querySelectorAll('script, b').length") == 0
    assert all(text in browser.value("document.body.innerText") for text in NAMES)
    assert browser.value("document.documentElement.scrollWidth") <= width
    # Every chart was decoded, and is shown near the size that it was drawn for.
    scales = browser.value("[...document.images].map(image => image.naturalWidth / image.width)")
    assert len(scales) >= 5 and all(0.85 < scale < 1.2 for scale in scales)


def test_the_browser_would_notice_a_request(browser, pages, tmp_path):
    text = pages["result"].read_text(encoding="utf-8").replace("<main>", "<main><img src=beside.png>")
    (tmp_path / "guarded.html").write_text(text, encoding="utf-8")
    browser.open(tmp_path / "guarded.html", DESKTOP)
    assert any("beside.png" in complaint for complaint in browser.complaints())
    (tmp_path / "open.html").write_text(text.replace("Content-Security-Policy", "none"), encoding="utf-8")
    browser.open(tmp_path / "open.html", DESKTOP)
    assert (tmp_path / "beside.png").as_uri() in browser.requests()
