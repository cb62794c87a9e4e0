"""An earlier commit of qsrank, which does an `Entrant`'s jobs in a process of its own.

As a program this is that process: it answers pickled calls on its standard input and output.
"""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import command
from entrant import Entrant

COMMIT = "c46fa88"
REPOSITORY = Path(__file__).parents[1]
T = TypeVar("T")


def by_side(figures: Iterable[T]) -> dict[str, T]:
    """Names the figures of `Baseline.entrants`."""
    return dict(zip(("qsrank", "baseline"), figures, strict=False))


class Baseline:
    """A commit from this repository's history, or "none". It is built when it is first needed."""

    def __init__(self, work: Path, revision: str) -> None:
        self.folder, self.revision = work / "baselines", revision

    @cached_property
    def commit(self) -> str | None:
        if self.revision == "none":
            return None
        return _git("rev-parse", "--verify", f"{self.revision}^{{commit}}").decode()[:7]

    @contextlib.contextmanager
    def entrants(self) -> Iterator[list[Entrant]]:
        """qsrank, and then the baseline if there is one."""
        if self.commit is None:
            yield [Entrant()]
            return
        environment, pipe = {**os.environ, "PYTHONPATH": str(self._package())}, subprocess.PIPE
        line = [sys.executable, __file__]
        with subprocess.Popen(line, stdin=pipe, stdout=pipe, env=environment) as worker:
            yield [Entrant(), cast(Entrant, _Remote(worker))]

    def commands(self) -> list[Path]:
        """Its command line, if there is one."""
        if self.commit is None:
            return []
        path = self.folder / f"qsrank-{self.commit}"
        if not path.exists():
            with self._source() as source:
                shutil.move(command.build(source, source / "target"), path)
        return [path]

    @contextlib.contextmanager
    def _source(self) -> Iterator[Path]:
        print(f"  building commit {self.commit}")
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as source:
            archive = _git("archive", self.commit)
            subprocess.run(["tar", "-x", "-m", "-C", source], input=archive, check=True)
            yield Path(source)

    def _package(self) -> Path:
        package, draft = self.folder / self.commit, self.folder / "draft"
        if not package.exists():
            with self._source() as source:
                install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
                # A shared target folder would mix this commit's crate with the current one.
                environment = {**os.environ, "CARGO_TARGET_DIR": f"{source}/target"}
                line = [*install, "--upgrade", "--target", draft, source]
                subprocess.run(line, env=environment, check=True)
            draft.rename(package)
        return package


class _Remote:
    def __init__(self, worker: subprocess.Popen[bytes]) -> None:
        self.worker = worker

    def __getattr__(self, job: str) -> Callable[..., Any]:
        return partial(self._call, job)

    def _call(self, job: str, *arguments: Any) -> Any:
        pickle.dump((job, arguments), self.worker.stdin)
        self.worker.stdin.flush()
        return pickle.load(self.worker.stdout)


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments], cwd=REPOSITORY)


def _serve() -> None:
    entrant = Entrant()
    while sys.stdin.buffer.peek(1):
        job, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(entrant, job)(*arguments), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
