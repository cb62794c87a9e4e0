"""Tests qsrank on this machine's graphics card, races it against the CPU, and writes one report.

It installs nothing and uses no network. The exit status is 0 if the GPU ran, and nothing failed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from pathlib import Path

from . import report
from .report import Outcome
from .sizes import FEWEST_ROWS, MOST_ROWS

ARCHIVE = Path(__file__).resolve().parents[1]
# The shares of the time that looking at the machine may take, and then the differential tests.
SURVEY_SHARE, DIFFERENTIAL_SHARE = 0.25, 0.3
# The seconds that are kept for ending a process, writing the report and clearing up.
RESERVE = 5.0


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=f"python {ARCHIVE.name}", description=__doc__)
    parser.add_argument("--report", type=Path, default=Path("qsrank-card.md"), metavar="FILE")
    parser.add_argument("--seconds", type=int, default=480, help="the deadline (%(default)s)")
    parser.add_argument("--rows", type=int, default=MOST_ROWS, help="the most rows (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="for other rows and radii")
    parser.add_argument("--step", help=argparse.SUPPRESS)
    options = parser.parse_args()
    for name, least in (("seconds", 2 * RESERVE), ("rows", FEWEST_ROWS), ("seed", 0)):
        if getattr(options, name) < least:
            parser.error(f"--{name} must be at least {least:.0f}, not {getattr(options, name)}")
    return options


def nvidia_cards() -> list[list[str]]:
    """The name, the driver and the free MiB of each card that NVIDIA's own tool lists."""
    query = ["--query-gpu=name,driver_version,memory.free", "--format=csv,noheader,nounits"]
    with suppress(OSError, subprocess.SubprocessError):
        lines = subprocess.check_output(["nvidia-smi", *query], text=True, timeout=4).splitlines()
        return [line.split(", ") for line in lines if line.count(", ") == 2]
    return []


class Runner:
    """Runs each step apart, so that a driver that hangs or crashes costs only that step."""

    def __init__(self, options: argparse.Namespace, folder: Path, deadline: float) -> None:
        self.options, self.folder, self.deadline = options, folder, deadline
        self.environment = dict(os.environ)
        self.environment.pop("QSRANK_GPU_SCAN", None)

    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def run(self, step: str, name: str, seconds: float, scan: str | None = None) -> Outcome:
        print(f"{step}: {name}, for up to {seconds:.0f} s", flush=True)
        records, log = (self.folder / f"{step} {name}.{end}" for end in ("jsonl", "log"))
        records.touch()
        order = {"step": step, "name": name, "site": str(self.folder), "records": str(records)}
        order |= {"end": time.time() + seconds, "rows": self.options.rows}
        order |= {"seed": self.options.seed}
        command = [sys.executable, str(ARCHIVE), "--step", json.dumps(order)]
        environment = self.environment | ({"QSRANK_GPU_SCAN": scan} if scan else {})
        with log.open("wb") as output:
            process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            process.kill()
            # A process that is stuck in a driver may not even end now.
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)
        whole_lines = records.read_text(encoding="utf-8").split("\n")[:-1]
        said = log.read_text(encoding="utf-8", errors="replace")
        return Outcome(step, name, [json.loads(line) for line in whole_lines], status, said)

    def outcomes(self):
        survey = self.run("survey", "machine", SURVEY_SHARE * self.left())
        yield survey
        machine = survey.merged()
        if "version" not in machine:
            return
        scans = machine.get("scans", [])
        end = self.deadline - (1 - DIFFERENTIAL_SHARE) * self.left()
        for at, scan in enumerate(scans):
            seconds = max(end - time.monotonic(), 0.0) / (len(scans) - at)
            yield self.run("differential", f"GPU {scan}", seconds, scan)
        # What one entrant leaves of its time goes to the later ones.
        entrants = [("PyTorch", None)] if machine["torch"] else []
        entrants += [*((f"GPU {scan}", scan) for scan in scans), ("CPU", None)]
        for at, (name, scan) in enumerate(entrants):
            yield self.run("race", name, self.left() / (len(entrants) - at), scan)


def main() -> int:
    start, options = time.monotonic(), parse()
    if options.step:
        order = json.loads(options.step)
        sys.path.insert(0, order["site"])
        from . import steps

        steps.run(order)
        return 0

    try:
        options.report.write_text("The run ended before its first step.\n", encoding="utf-8")
    except OSError as error:
        sys.exit(f"cannot write the report: {error}. Name another file with --report.")
    run = report.Run(nvidia_cards(), options.seed)
    with tempfile.TemporaryDirectory(prefix="qsrank-", ignore_cleanup_errors=True) as folder:
        with zipfile.ZipFile(ARCHIVE) as archive:
            run.commit = archive.read("commit").decode()
            name = next(name for name in archive.namelist() if name.endswith(".whl"))
            with zipfile.ZipFile(archive.extract(name, folder)) as wheel:
                wheel.extractall(folder)
        runner = Runner(options, Path(folder), start + options.seconds - RESERVE)
        for outcome in runner.outcomes():
            run.outcomes.append(outcome)
            run.seconds, run.environment = time.monotonic() - start, runner.environment
            options.report.write_text(report.page(run), encoding="utf-8")
    run.is_over = True
    options.report.write_text(report.page(run), encoding="utf-8")
    passed, verdict = report.verdict(run)
    print(f"{verdict}\nThe report is {options.report.resolve()}")
    return 0 if passed else 1
