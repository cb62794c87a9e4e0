"""The results of the race as a Markdown page and a plot."""

from pathlib import Path

from tools import SETS

from . import builds, cluster, dedup, details, joins, others, page, papers, plot, ratios, winners
from .cells import Data


def write(results: Data, folder: Path, complete: bool) -> Path:
    """Unless the results are `complete`, the other sections of the page in `folder` stay."""
    machine, sets = results["machine"], {name: results[name] for name in SETS if name in results}
    head = (
        "# Figures\n\n"
        "`benches/run` writes this page; [benchmarks](benchmarks.md) has the method.\n"
        "Speeds are in queries a second unless a table says otherwise.\n\n"
        f"- CPU: {machine['cpu']}\n- GPU: {machine['gpu'] or 'none'}\n- Peers: {machine['peers']}\n"
    )
    for name, data in sets.items():
        head += f"- Left out on {name}: {'; '.join(data['left out'])}\n" if data["left out"] else ""
    # Without any set, the earlier page keeps its tables of them.
    if sets and (absent := [name for name in SETS if name not in sets]):
        head += f"- Sets that were not raced: {', '.join(absent)}\n"
    folder.mkdir(parents=True, exist_ok=True)
    sections = []
    if sets:
        plot.draw(sets, folder / plot.PLOT)
        sections += [*ratios.tables(sets), *winners.tables(sets, dedup.jobs(results))]
    sections += [*dedup.tables(results), *joins.tables(results)]
    sections += joins.shards(results["shards"]) if "shards" in results else ()
    sections += dedup.budgets(results)
    if sets:
        sections += [*builds.tables(sets), *details.tables(sets)]
    parts = (
        others.graphs,
        others.isotropic,
        others.scale,
        others.shapes,
        others.metrics,
        others.python,
        cluster.dask,
        others.dbscan,
    )
    for part in (*parts, others.hashes, others.headers, papers.claims):
        sections += part(results[part.__name__]) if part.__name__ in results else ()
    path = folder / "figures.md"
    earlier = path.read_text() if path.exists() and not complete else ""
    path.write_text(page.merged(head, sections, earlier))
    return path
