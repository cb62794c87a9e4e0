"""The results of the race as a Markdown page and a plot."""

from pathlib import Path

from tools import SETS

from . import others, plot
from .cells import Data
from .sets import against_peers, details, more


def write(results: Data, folder: Path) -> Path:
    machine, sets = results["machine"], {name: results[name] for name in SETS if name in results}
    sections = [
        "# Figures\n",
        "`benches/run` writes this page; [benchmarks](benchmarks.md) has the method.\n"
        "Speeds are in queries a second unless a table says otherwise.\n",
        f"- CPU: {machine['cpu']}\n- GPU: {machine['gpu'] or 'none'}\n"
        f"- Peers: {machine['peers']}\n",
    ]
    folder.mkdir(parents=True, exist_ok=True)
    if sets:
        plot.draw(sets, folder / plot.PLOT)
        sections += [*against_peers(sets), *more(sets), *details(sets)]
    for part in (others.isotropic, others.scale, others.python, others.hashes, others.claims):
        sections += part(results[part.__name__]) if part.__name__ in results else ()
    (folder / "figures.md").write_text("\n".join(sections))
    return folder / "figures.md"
