"""The tables of the self-joins of `prose`."""

from collections.abc import Iterator

from .cells import Data, table, times


def sizes(results: Data) -> list[Data]:
    return [results[part] for part in ("joins", "long-joins") if part in results]


def tables(results: Data) -> Iterator[str]:
    if not (parts := sizes(results)):
        return
    yield table(
        "Self-joins of prose",
        "Rows | Job | Pairs | qsrank (s) | Its recall",
        (
            [f"{part['rows']:,}", job, *_cells(sides["qsrank"])]
            for part in parts
            for job, sides in part["jobs"].items()
        ),
        "Cosine distances, without the build.",
    )


def shards(results: Data) -> Iterator[str]:
    yield table(
        "Reading and writing shards",
        "Rows | Reading (s) | Writing (s) | DuckDB's copy (s) | Ratio | Peak memory (MB) | "
        "With a bare .npy (MB)",
        (
            [
                f"{size['rows']:,}",
                *(f"{size[key]:.1f}" for key in ("reading", "writing", "duckdb")),
                times(size["duckdb"], size["reading"] + size["writing"]),
                *(f"{size[key] / 1e6:,.0f}" for key in ("peak", "bare peak")),
            ]
            for size in results["sizes"]
        ),
        "`qsrank dedup --write-kept` on prose as 40 Parquet shards with their texts. Writing "
        "includes the table of groups. The ratio is the time of DuckDB "
        f"{results['version']} over both.",
    )


def _cells(cost: Data) -> list[str]:
    return [f"{cost['count']:,}", f"{cost['seconds']:.1f}", f"{cost['recall']:.4f}"]
