"""The guards, tried on a server of the test's own."""

import http.client
import json
from pathlib import Path

import pytest

from grand.cli.app import run
from tests.app.driving import served

EXAMPLE = Path(__file__).parents[2] / "examples" / "call_centre.csv"


@pytest.fixture(scope="module")
def server():
    with served(EXAMPLE) as running:
        yield running


def send(server, path, body=None, **headers):
    connection = http.client.HTTPConnection(*server.listener.getsockname(), timeout=100)
    data = json.dumps(body).encode() if isinstance(body, dict) else body
    connection.request("GET" if body is None else "POST", path, data, headers)
    with connection.getresponse() as response:
        text = response.read()
    connection.close()
    return response.status, json.loads(text) if text.startswith(b"{") else text


def upload(server, name, text):
    return send(server, f"/api/upload?name={name}", text.encode())[1]["file"]


def test_it_listens_on_loopback_and_starts_with_the_named_file(server):
    assert server.listener.getsockname()[0] == "127.0.0.1"
    status, view = send(server, "/api/solve", send(server, "/api/start")[1])
    assert (status, view["name"], view["commands"]) == (
        200,
        "call_centre.csv",
        ["grand solve call_centre.csv"],
    )


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost:1"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused(server, headers):
    for path, body in (("/", None), ("/api/start", None), ("/api/upload", b"x"), ("/api/solve", {})):
        assert send(server, path, body, **headers)[0] == 403
    assert send(server, "/api/start", Origin=server.address.rstrip("/"))[0] == 200


def test_no_path_that_the_browser_names_is_opened(server, tmp_path):
    (own := tmp_path / "own.csv").write_text(EXAMPLE.read_text())
    file = upload(server, str(own), "time,calls,aht,agents\n9:00,5,60,2\n9:30,6,60,2\n")
    assert own.read_text() == EXAMPLE.read_text() and server.page.uploads.path(file).parent != tmp_path
    target = {"file": file, "service_level": "80%", "within": "20s"}
    for action, body in (
        ("solve", {"file": str(own)}),
        ("schedule", {**target, "shifts": str(own)}),
        ("example", {"name": str(own)}),
        ("example", {"name": "../pyproject.toml"}),
    ):
        status, refusal = send(server, f"/api/{action}", body)
        assert status == 422 and refusal["error"].startswith(
            ("That file is no longer", "There is no example")
        )
    assert send(server, "/../server.py")[0] == send(server, "/static/page.js")[0] == 404


def test_a_file_past_the_readers_limit_is_refused(server, monkeypatch):
    monkeypatch.setattr("grand.app.uploads.MAX_BYTES", 1000)
    status, refusal = send(server, "/api/upload?name=big.csv", b"x" * 1001)
    assert status == 422 and "past the limit" in refusal["error"]


@pytest.mark.parametrize(
    "change",
    [
        {"service": 3},
        {"choices": [{"option": "source", "value": "x"}]},
        {"choices": 3},
        {"staff": {"starts": [0], "values": [-1]}},
        {"staff": {"starts": [0, "x"], "values": [1, 2]}},
        {"demand": "-5"},
        {"agents": "many"},
        {"interval": "1s"},
    ],
    ids=str,
)
def test_bad_settings_are_refused(server, change):
    assert send(server, "/api/solve", send(server, "/api/start")[1] | change)[0] == 422


def test_several_days_become_a_choice_of_day(server):
    rows = "".join(f"2024-03-0{day} {hour:02}:00,{10 * day},60,3\n" for day in (4, 6) for hour in (9, 10))
    file = upload(server, "days.csv", f"time,calls,aht,agents\n{rows}")
    choices = send(server, "/api/solve", {"file": file})[1]["choices"]
    assert [choice["value"] for choice in choices] == ["day", "week", "2024-03-04", "2024-03-06"]
    view = send(server, "/api/solve", {"file": file, "choices": choices[-1:]})[1]
    assert view["commands"] == ["grand solve days.csv --day 2024-03-06"]


def test_what_is_assumed_about_the_shifts_is_shown(server):
    file = upload(server, "day.csv", "time,calls,aht\n9:00,5,60\n9:30,6,60\n")
    shifts = upload(server, "shifts.csv", "name,start,end,days,min people\nA,9:00,10:00,Sat,2\n")
    asked = {"file": file, "shifts": shifts, "service_level": "80%", "within": "20s"}
    unused, weekdays = send(server, "/api/schedule", asked)[1]["warnings"]
    assert "min people" in unused and "certain weekdays" in weekdays


def test_a_log_gives_its_history(server):
    file = upload(server, "log.csv", EXAMPLE.with_name("call_log.csv").read_text())
    asked = {"file": file, "choices": [{"option": "kind", "value": "log"}], "uncertainty": "history"}
    view = send(
        server, "/api/solve", asked | {"service": "3min", "patience": "3min", "service_level": "80%"}
    )[1]
    assert view["commands"] == [
        "grand fit log.csv --uncertainty history -o fitted.toml",
        "grand solve fitted.toml --service 3min --patience 3min",
    ]


def test_the_command_says_what_is_wrong(server, capsys):
    assert run(["app", "--no-browser", "--port", str(server.listener.getsockname()[1])]) == 2
    assert "Give another --port" in capsys.readouterr().err
    assert run(["app", "--no-browser", "missing.csv"]) == 2
    assert "missing.csv" in capsys.readouterr().err
