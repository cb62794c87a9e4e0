"""The appendix: a page of sections, each with one table and the machine that it was measured on."""

import re
import textwrap
from typing import NamedTuple

HEAD = """# Appendix: all measurements

`benches/run` writes this page. [Figures](figures.md) draws the conclusions, and
[benchmarks](benchmarks.md) has the method, the [sets](benchmarks.md#the-sets) and the peers.

- Speeds are in queries a second, unless a table says otherwise.
- A bold *ratio* says how many times as fast qsrank is. Below 1, the other side wins.
- At a set's *tight* radius a query has 10 neighbours on average. At the *wide* one, half of the
  queries have 10 or more.
"""
# The packages of the peers, and the words by which a section shows that it has used one.
PACKAGES = {
    "faiss-cpu": "FAISS|SemDeDup",
    "rabitqlib": "SymphonyQG|RaBitQ",
    "scann": "ScaNN",
    "numpy": "NumPy|SemDeDup",
    "scikit-learn": "scikit-learn",
    "datasketch": "datasketch",
    "rensa": "rensa",
}


class Section(NamedTuple):
    """Each row has its cells by their column's name, of which the first counts if it repeats."""

    rows: list[dict[str, str]]
    machine: str

    def where(self, cells: dict[str, str]) -> list[dict[str, str]]:
        return [row for row in self.rows if cells.items() <= row.items()]


def signed(section: str, machine: dict[str, str]) -> str:
    """The section with its processor, and with its GPU and its peers' versions if it has any."""
    versions = dict(peer.split() for peer in machine["peers"].split(", "))
    used = [f"{name} {versions[name]}" for name, at in PACKAGES.items() if re.search(at, section)]
    line = f"Measured on {machine['cpu']}."
    line += f" GPU: {machine['gpu']}." if machine["gpu"] and "gpu" in section.lower() else ""
    line += f" Peers: {', '.join(used)}." if used else ""
    return f"{section}\n{fill(line)}\n"


def merged(sections: list[str], earlier: str = "") -> str:
    """Each section replaces the one with its title, or else follows the new one before it."""
    old, new = _by_title(_split(earlier)), _by_title(sections)
    titles, place = list(old), 0
    for title in new:
        if title not in titles:
            titles.insert(place, title)
        place = titles.index(title) + 1
    contents = " ·\n".join(f"[{title}](#{anchor(title)})" for title in titles) + "\n"
    return "\n".join([HEAD, contents, *(new.get(title) or old[title] for title in titles)])


def read(page: str) -> dict[str, Section]:
    def parsed(section: str) -> Section:
        lines = re.findall(r"^\| (.*) \|$", section.replace("**", ""), re.M)
        names, *rows = (line.split(" | ")[::-1] for line in lines)
        machine = re.search(r"Measured on (.*? with \w+)\.", " ".join(section.split()))[1]
        return Section([dict(zip(names, row, strict=True)) for row in rows], machine)

    return {title: parsed(section) for title, section in _by_title(_split(page)).items()}


def number(cell: str) -> float:
    """The first number of a cell."""
    return float(cell.split()[0].replace(",", ""))


def anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def fill(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def grid(header: str, rows: list[list[object]]) -> str:
    def line(cells: list[object]) -> str:
        return "| " + " | ".join("-" if cell is None else str(cell) for cell in cells) + " |\n"

    columns = header.split(" | ")
    return line(columns) + "|---" * len(columns) + "|\n" + "".join(map(line, rows))


def _split(page: str) -> list[str]:
    return re.split(r"^(?=## )", page, flags=re.M)[1:]


def _by_title(sections: list[str]) -> dict[str, str]:
    return {at.partition("\n")[0].removeprefix("## "): at.rstrip() + "\n" for at in sections}
