"""The time of a search from Python and from Rust, which take turns on the same index file."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import qsrank
import sets


def compare(program, folder, queries, radius, recall, seconds):
    """The median times of Rust and Python, and the median of their ratio in each turn."""
    queries.tofile(folder / "queries")
    index = qsrank.Index.load(folder / "index", device="cpu")
    command = [program, folder / "index", folder / "queries", str(radius), str(recall)]
    turns, end = [], time.perf_counter() + seconds
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as rust:
        while len(turns) < 6 or time.perf_counter() < end:
            print(file=rust.stdin, flush=True)
            rust_time, rust_hits = rust.stdout.readline().split()
            start = time.perf_counter()
            hits = index.radius_search(queries, radius, recall)
            turns.append((float(rust_time), time.perf_counter() - start))
            if len(hits.ids) != int(rust_hits):
                raise SystemExit(f"Rust found {rust_hits} hits, and Python {len(hits.ids)}")
    # The first turn makes the plan.
    warm = [(rust, python, python / rust) for rust, python in turns[1:]]
    return [statistics.median(column) for column in zip(*warm, strict=True)]


def main():
    parser = sets.arguments(__doc__)
    parser.add_argument("--rust", default="target/release/examples/python_overhead")
    parser.add_argument("--seconds", type=float, default=8, help="for each line of the output")
    arguments = parser.parse_args()
    rows, queries, radii = sets.load(arguments.folder, arguments.name)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        qsrank.Index(rows, device="cpu").save(folder / "index")
        for batch, recall in ((2000, 1.0), (2000, 0.95), (1, 1.0)):
            rust, python, ratio = compare(
                arguments.rust, folder, queries[:batch], radii["tight"], recall, arguments.seconds
            )
            print(
                f"{arguments.name}, {batch} queries, recall {recall}: Rust {rust * 1e3:.3f} ms, "
                f"Python {python * 1e3:.3f} ms, overhead {ratio - 1:+.1%}"
            )


if __name__ == "__main__":
    main()
