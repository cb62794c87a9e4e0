"""The archive that tests and times a graphics card, at its smallest size."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qsrank

BENCHES = Path(__file__).parents[2] / "benches"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("card") / "card.pyz"
    options = ["--extension", qsrank._native.__file__, "--output", path]
    subprocess.run([sys.executable, BENCHES / "card/pack.py", *options], check=True)
    return path


@pytest.fixture
def card(monkeypatch):
    """Imports a module of the program."""
    monkeypatch.syspath_prepend(BENCHES)
    return lambda name: importlib.import_module(f"card.{name}")


def run(archive, folder, **variables):
    command = [sys.executable, archive, "--rows", "1000"]
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True)
    assert os.listdir(folder) == ["qsrank-card.md"], done.stderr
    return done.returncode, (folder / "qsrank-card.md").read_text(encoding="utf-8")


def test_every_scan_is_tested_and_raced(archive, tmp_path):
    status, report = run(archive, tmp_path)
    adapter = qsrank.adapters()[0]
    assert status == 0, report
    assert f"| Adapter | {adapter.name}, {adapter.api}, " in report
    assert ("PASSED on a SOFTWARE driver" in report) == adapter.software
    for scan in ("int8", "f32"):
        assert f"| GPU {scan} | 13 of 300 rows |" in report
    assert "GPU f32 | CPU | Hits |" in report
    assert report.count("\n| 1,000 | ") == 4


@pytest.mark.skipif(sys.platform != "linux", reason="only Vulkan's drivers can be hidden")
def test_without_an_adapter_the_cpu_still_races(archive, tmp_path):
    nothing = str(tmp_path / "none.json")
    status, report = run(archive, tmp_path, VK_ICD_FILENAMES=nothing, VK_DRIVER_FILES=nothing)
    assert (status, report.count("\n| 1,000 | ")) == (1, 4), report
    assert "NO GPU" in report


def test_a_step_is_stopped_at_its_deadline(card, tmp_path, monkeypatch):
    program, hanging = card("program"), tmp_path / "hanging.py"
    hanging.write_text("import time; time.sleep(600)")
    monkeypatch.setattr(program, "ARCHIVE", hanging)
    monkeypatch.setattr(sys, "argv", ["card"])
    outcome = program.Runner(program.parse(), tmp_path, 0.0).run("race", "CPU", 0.1)
    assert (outcome.status, outcome.records) == (None, [])


def test_a_join_that_falls_short_of_its_recall_fails_the_run(card):
    race = card("race")
    rows = race.made(1000, 0)[0]
    whole = qsrank.Index(rows, "cosine").self_join(race.RADIUS)
    assert race.faults_at_recall(qsrank.Index(rows, "cosine"), whole) == []
    assert "finds only" in race.faults_at_recall(qsrank.Index(rows[:500], "cosine"), whole)[0]
    assert "invents" in race.faults_at_recall(qsrank.Index(rows[::-1], "cosine"), whole)[0]


def test_a_distance_that_is_one_place_off_fails_the_run(card):
    race, report = card("race"), card("report")

    class Faulty(card("entrants").Qsrank):
        def nearest(self, queries, k):
            hits = super().nearest(queries, k)
            hits.distances[5] = np.nextafter(hits.distances[5], np.float32(2))
            return hits

    entrants = {"CPU": card("entrants").Qsrank("cpu"), "Faulty": Faulty("cpu")}
    whole = report.Run([], 0, is_over=True)
    for name, entrant in entrants.items():
        records = list(race.heat(entrant, 1000, 0))
        whole.outcomes.append(report.Outcome("race", name, records, 0, ""))
    by_numpy, by_digest = report.faults(whole)
    assert by_numpy.startswith("race, Faulty: nearest on 1000 rows against NumPy: array 2 has")
    assert by_digest.startswith("race, nearest on 1000 rows: the whole answers differ")
    assert not report.verdict(whole)[0]
