import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import qsrank
import reference


@pytest.fixture(scope="session")
def rows():
    rows = reference.clustered(2000)
    rows[1500:1520] = rows[:20]
    rows.flags.writeable = False
    return rows


@pytest.fixture(scope="session")
def queries(rows):
    queries = reference.clustered(100, seed=1)
    queries[:5] = rows[:5]
    queries.flags.writeable = False
    return queries


@pytest.fixture
def index(rows):
    return qsrank.Index(rows)


@pytest.fixture
def run_python():
    """Runs code in a new interpreter and returns what it printed. The time-out catches hangs."""

    def run(code):
        command = [sys.executable, "-c", textwrap.dedent(code)]
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=240, cwd=Path(__file__).parent
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
