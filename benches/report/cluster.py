"""The tables of Dask's joins and groups."""

from collections.abc import Iterator

from .cells import Data, table, times


def dask(results: Data) -> Iterator[str]:
    yield table(
        "What Dask skips in a join of prose",
        "Rows a shard | Layout | Shards | Shard pairs at 0.05 | At 0.1 | Work at 0.05 | At 0.1",
        (
            [
                f"{at['shard rows']:,}",
                at["kind"],
                at["shards"],
                *(f"{share:.1%}" for share in (*at["pairs"], *at["work"])),
            ]
            for at in results["layouts"]
        ),
        "Counts for all rows, under cosine. Of each size, the first layout is the one that is "
        "chosen. A pair of shards is skipped if no row is sent between them. Work is a row that is "
        "sent to another shard, times that shard's rows.",
    )
    yield table(
        "Dask's groups of 200,000 copies",
        "Copies | Rule | Shards | Sharded (s) | One index (s) | Ratio",
        (
            [
                *(at[name] for name in ("copies", "rule", "shards")),
                *(f"{at[name]:.2f}" for name in ("sharded", "single")),
                times(at["single"], at["sharded"]),
            ]
            for at in results["crowds"]
        ),
        "In one process, without the builds.",
    )
