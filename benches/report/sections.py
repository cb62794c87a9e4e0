"""Writing the results: all of them to the work folder, and on request to the manual."""

from collections.abc import Callable, Iterator
from pathlib import Path

from tools import SETS

from . import (
    baseline,
    builds,
    charts,
    cluster,
    dedup,
    details,
    joins,
    others,
    page,
    papers,
    plot,
    ratios,
    summary,
    winners,
)
from .cells import Data

# Parts that share their tables. The manual would lose rows to a run of only some of them.
TOGETHER = (SETS, ("dedup", "long-dedup"))


def write(results: Data, folder: Path) -> Path:
    """One page with all tables, the comparisons with the baseline among them."""
    tables = [*_tables(results, folder), *baseline.tables(results, _sets(results))]
    path = folder / "figures.md"
    path.write_text(page.merged([page.signed(table, results["machine"]) for table in tables]))
    return path


def publish(results: Data, repository: Path) -> None:
    """Renews the appendix's sections for which there are results, and all that is made from it."""
    for parts in TOGETHER:
        absent = [part for part in parts if part not in results]
        if 0 < len(absent) < len(parts):
            print(f"the manual keeps its tables of {', '.join(parts)}: run {', '.join(absent)} too")
            results = {part: data for part, data in results.items() if part not in parts}
    path = repository / summary.APPENDIX
    sections = [page.signed(table, results["machine"]) for table in _tables(results, path.parent)]
    path.write_text(page.merged(sections, path.read_text()))
    appendix = page.read(path.read_text())
    charts.draw(appendix, path.parent)
    for name in summary.PAGES:
        (repository / name).write_text(summary.filled((repository / name).read_text(), appendix))


def _sets(results: Data) -> dict[str, Data]:
    return {name: results[name] for name in SETS if name in results}


def _tables(results: Data, folder: Path) -> Iterator[str]:
    """The plot that belongs to them goes to `folder`."""
    if sets := _sets(results):
        plot.draw(sets, folder / plot.PLOT)
        yield from (*ratios.tables(sets), *winners.tables(sets, dedup.jobs(results)))
    yield from dedup.tables(results)
    yield from _of_parts(results, dedup.semhash, dedup.within, dedup.seen)
    yield from (*joins.tables(results), *_of_parts(results, joins.shards), *dedup.budgets(results))
    if sets:
        yield from (*builds.tables(sets), *details.tables(sets))
    yield from _of_parts(results, others.graphs, others.isotropic, others.scale, others.shapes)
    yield from _of_parts(results, others.metrics, others.python, cluster.dask, others.dbscan)
    yield from _of_parts(results, others.hashes, others.headers, papers.claims)


def _of_parts(results: Data, *makers: Callable[[Data], Iterator[str]]) -> Iterator[str]:
    """Each maker of tables is named after its part."""
    for maker in makers:
        yield from maker(results[maker.__name__]) if maker.__name__ in results else ()
