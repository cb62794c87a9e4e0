"""The share of (query, shard) pairs that the orthant bound skips, by the size of the shards."""

import dask
import dask.array as da
import numpy as np

import qsrank
import sets
from qsrank.dask import ShardedIndex

ARRAYS = ("offsets", "ids", "distances")


def main():
    arguments = sets.arguments(__doc__).parse_args()
    rows, queries, radii = sets.load(arguments.folder, arguments.name)
    whole = qsrank.Index(rows, device="cpu")
    print(f"one index: {whole.nbytes / len(rows):.0f} bytes a row")
    expected = whole.radius_search(queries, radii["tight"])
    lazy = da.from_array(rows, (100_000, -1), name=False)
    for parts in (10, 40, 160):
        index = ShardedIndex(lazy, device="cpu", shard_rows=len(rows) // parts)
        hits, sizes = index.radius_search(queries, radii["tight"]).compute(), index.shard_sizes()
        if not all(np.array_equal(getattr(hits, a), getattr(expected, a)) for a in ARRAYS):
            raise SystemExit("the shards and the single index disagree")
        shares = (f"{width} {index.skipped(queries, r):.1%}" for width, r in radii.items())
        print(
            f"shard_rows {len(rows) // parts}: {len(sizes)} shards of {min(sizes)} to "
            f"{max(sizes)} rows; skipped: {', '.join(shares)}"
        )


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"):
        main()
