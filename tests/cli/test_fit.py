"""`grand fit`."""

import json
import shutil
from pathlib import Path

import pytest

import grand
from grand.cli.app import run
from grand.files.sheets import grid

LOG = Path(__file__).parents[2] / "examples" / "call_log.csv"


@pytest.fixture
def fit(capsys):
    def call(*arguments, status=0):
        assert run(["fit", *map(str, arguments)]) == status, capsys.readouterr().err
        return capsys.readouterr()

    return call


def test_every_flag_reaches_the_fit(fit, tmp_path):
    flags = (
        "--interval 1h --day Mon..Wed --average none --service gamma --vary-service --patience exponential"
    )
    fit(LOG, *flags.split(), "--outcome", "Test=served", "--column", "agent=", "-o", tmp_path / "a.toml")
    expected = grand.fit_log(
        LOG,
        interval="1h",
        day="Mon..Wed",
        average="none",
        service="gamma",
        vary_service=True,
        patience="exponential",
        outcomes={"Test": "served"},
        columns={"agent": ""},
    )
    assert grand.read_queue(tmp_path / "a.toml") == expected.queue != grand.fit_log(LOG).queue


def test_json_has_seconds_and_the_rows_set_aside(fit):
    answer = json.loads(fit(LOG, "--format", "json").out)
    talks = [int(cell) for line in LOG.read_text().splitlines()[1:] if (cell := line.split(",")[3])]
    assert answer["summary"]["service_mean"] == pytest.approx(sum(talks) / len(talks))
    assert answer["set_aside"][0] == {"rows": 1, "first_row": 12, "reason": "The outcome is 'Test'"}


def test_the_bank_log_prints_its_check_values(fit, data_dir):
    printed = " ".join(fit(data_dir / "anonymous_bank_1999_02.txt").out.split())
    assert "27,077 handling times have mean 176.9s and scv 1.508" in printed
    assert "18,028 calls that queued, 3,932 hung up" in printed
    assert "0.8997 at 30s, 0.8214 at 1min, 0.7107 at 2min, 0.4870 at 5min" in printed


def test_a_logs_own_words_stay_text(fit, tmp_path):
    text = LOG.read_text().replace("Test", "[bold]\x1b[2J").replace("Agent", "[red]=1+1")
    (tmp_path / "log.csv").write_text(text)
    shown = fit(tmp_path / "log.csv", "--column", "agent=[red]=1+1")
    assert "[bold]" in shown.out and "[red]=1+1" in shown.err and "\x1b" not in shown.out


def test_nothing_is_written_over_the_log_or_after_a_refusal(fit, tmp_path, monkeypatch):
    log = shutil.copy(LOG, tmp_path / "log.csv")
    assert "is an input" in fit(log, "-o", log, status=2).err
    assert ".toml" in fit(log, "-o", tmp_path / "a.csv", status=2).err
    assert "Voicemail=abandoned" in fit(log, "--outcome", "Test", "-o", tmp_path / "a.toml", status=2).err
    monkeypatch.setattr(grid, "MAX_BYTES", 1000)
    assert "past the limit" in fit(log, "-o", tmp_path / "a.toml", status=2).err
    assert list(tmp_path.iterdir()) == [log] and log.read_bytes() == LOG.read_bytes()
