"""The page in headless Chromium, beside the command line."""

import json
import shlex
import shutil
import threading
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import grand
from grand.cli.app import run
from tests.app.driving import IDLE, User, served

EXAMPLES = Path(__file__).parents[2] / "examples"
HOSTILE = "Alpha&copy;"  # As markup, it would lose its last six characters.
# Neither heading is a known word, so the arrivals must be asked for.
UNCLEAR = f"time,{HOSTILE},Beta,aht,agents\n" + "".join(
    f"{9 + i // 2}:{30 * (i % 2):02},{calls},{calls // 4},240,9\n" for i, calls in enumerate([41, 55, 63, 47])
)


@pytest.fixture(scope="module")
def server():
    with served() as running:
        yield running


@pytest.fixture
def user(browser, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return User(browser, server.address)


def by_command(user, capsys):
    """The JSON of the commands that the page shows."""
    for line in user.text("#commands").splitlines():
        capsys.readouterr()
        assert run([*shlex.split(line)[1:], "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


def assert_same_as_command(user, capsys):
    found = by_command(user, capsys)
    for key in ("service_level", "mean_wait", "p_abandon"):
        assert user.figure(key) == pytest.approx(found["summary"][key], rel=1e-6, abs=1e-12)
    return found


def test_from_an_unclear_table_to_a_plan(user, server, tmp_path, capsys):
    (tmp_path / "my day.csv").write_text(UNCLEAR)
    user.upload(tmp_path / "my day.csv")
    assert HOSTILE in user.text("#choices button") and "Beta" in user.text("#choices")
    with user.answered():
        user.click("#choices button")
    assert HOSTILE in user.text("#reading")
    user.type("[name=patience]", "3min")
    assert_same_as_command(user, capsys)

    before = user.figure("service_level")
    user.click("#pin")
    with user.answered():
        user.drag("#staff-editor", (0.4, 0.15), (0.6, 0.15))
    low, first, second, last = user.staff()
    assert low == last == 9 < first == second and user.figure("service_level") > before
    assert f"pinned {before:.1%}" in user.text("#cards")
    assert user.figure("hours") == pytest.approx(sum(user.staff()) / 2)
    user.type("[name=demand]", "120")
    scenario = user.download("scenario", tmp_path / "what-if.toml")
    assert grand.read_queue(scenario).arrival_rate.values[0] == pytest.approx(1.2 * 41 / 30)
    assert_same_as_command(user, capsys)

    with user.answered():
        user.click("#staff")
    assert "target met" in user.text("#verdict")
    assert user.staff() == [row["servers"] for row in assert_same_as_command(user, capsys)["intervals"]]
    sheet = (
        CalamineWorkbook.from_path(user.download("workbook", tmp_path / "what-if.xlsx"))
        .get_sheet_by_index(0)
        .to_python()
    )
    assert [row[sheet[0].index("Agents")] for row in sheet[1:]] == user.staff()
    assert "my day.csv" in user.download("report", tmp_path / "what-if.html").read_text()


def test_a_log_is_fitted_and_shifts_are_chosen(user, tmp_path, capsys):
    for name in ("call_log.csv", "call_centre.csv", "shifts.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    user.upload(tmp_path / "call_log.csv")
    assert user.text("#commands").startswith("grand fit call_log.csv")
    assert_same_as_command(user, capsys)
    user.example("call_centre.csv")
    user.click("#schedule")
    user.upload(tmp_path / "shifts.csv", "shift-file")
    assert "Early" in user.text("#shifts")
    assert user.figure("shift_cost") == by_command(user, capsys)["summary"]["cost"]


def test_the_keyboard_alone_moves_the_staff(user):
    user.example("call_centre.csv")
    before = user.staff()
    for _ in range(30):
        if user.run("document.activeElement.id") != "staff-editor":
            user.press("Tab")
    with user.answered():
        user.press("ArrowRight", "ArrowUp", "ArrowUp", "ArrowRight", "ArrowDown")
    user.press("Tab", "Enter")
    user.type("#slots input", "12")
    assert user.staff() == [12, before[1] + 2, before[2] - 1, *before[3:]]
    assert user.figure("hours") == pytest.approx(sum(user.staff()) / 2)


def test_it_fits_a_phone_and_asks_for_nothing_from_outside(browser, server):
    user = User(browser, server.address, 360)
    user.example("clinic.toml")
    assert user.run("document.documentElement.scrollWidth") <= 360
    assert all(url.startswith(server.address) for url in browser.requests())
    assert not browser.complaints()


def test_bad_input_is_refused_and_can_be_mended(user, tmp_path):
    (tmp_path / "junk.xlsx").write_bytes(b"PK\x03\x04 not a workbook")
    user.upload(tmp_path / "junk.xlsx")
    assert "junk.xlsx" in user.text("#error") and user.run("document.getElementById('answer').hidden")
    user.example("call_centre.csv")
    user.type("[name=service]", "<i>slow</i>")
    assert "<i>" in user.text("#error") and not user.run("document.querySelectorAll('i').length")
    user.type("[name=service]", "3min")
    assert user.run("document.getElementById('refusal').hidden")


def test_a_slow_solve_blocks_nothing_and_its_stale_answer_is_dropped(user, monkeypatch):
    user.example("call_centre.csv")
    entered, release, solve = threading.Event(), threading.Event(), grand.solve

    def slow_for_five(queue, progress, **options):
        if queue.servers == 5:
            entered.set()
            assert release.wait(100)
        return solve(queue, **options)

    monkeypatch.setattr(grand, "solve", slow_for_five)
    count = "performance.getEntriesByName(location.href + 'api/solve').length"
    solves = user.run(count)
    user.run(
        "{ const e = document.forms[0].agents; e.value = 5; e.dispatchEvent(new Event('change', {bubbles: true})) }"
    )
    assert entered.wait(100)
    user.type("[name=agents]", "20")
    release.set()
    user.wait(f"{count} == {solves + 2}")
    user.run("new Promise(done => setTimeout(done, 100))")
    assert set(user.staff()) == {20}


def test_a_search_shows_progress_and_stops_with_its_best_plan(user, monkeypatch):
    user.example("call_centre.csv")
    staff = grand.staff

    def held(*arguments, progress):
        def hold_once(share, first=[True]):  # noqa: B006
            while first and not progress.__self__.is_stopped:
                progress(0.5)
                threading.Event().wait(0.01)
            first.clear()
            progress(share)

        return staff(*arguments, progress=hold_once)

    monkeypatch.setattr(grand, "staff", held)
    user.click("#staff")
    user.wait("document.getElementById('progress').value == 0.5")
    user.click("#stop")
    user.wait(IDLE)
    assert user.text("#verdict").startswith("Stopped early")
