"""The texts behind the sets of embeddings, from unpacked Debian packages."""

import gzip
import html
import re
from collections.abc import Iterator
from pathlib import Path

SUFFIXES = (".html", ".dz", ".pod", ".noun", ".verb", ".adj", ".adv", ".u8")
SENTENCE = re.compile(r"[^.?!\n]{30,250}")
WORD = re.compile(r"\b[a-z]{3,}\b")


def synsets(wordnet: Path) -> Iterator[list[str]]:
    """WordNet's entries: the fields that name the words, and the definition with its examples."""
    for path in sorted(wordnet.rglob("data.*")):
        lines = path.read_text("latin-1").splitlines()
        yield from (line.split("|", 1) for line in lines if "|" in line)


def phrases(wordnet: Path) -> list[str]:
    """WordNet's lists of synonyms, definitions and examples, each by itself."""
    found = []
    for head, text in synsets(wordnet):
        fields = head.split()
        words = fields[4 : 4 + 2 * int(fields[3], 16) : 2]
        if len(words) > 1:
            found.append(", ".join(words).replace("_", " "))
        found += [part.strip(' "') for part in re.split(r';\s*(?=")', text)]
    return [phrase for phrase in found if len(phrase) >= 8]


def dictionary(gcide: Path) -> str:
    return gzip.decompress(next(gcide.rglob("gcide.dict.dz")).read_bytes()).decode("latin-1")


def paragraphs(gcide: Path) -> Iterator[str]:
    """GCIDE's paragraphs of middling length, without etymologies and pronunciations."""
    for paragraph in dictionary(gcide).split("\n\n"):
        text = " ".join(re.sub(r"\[[^\]]*\]|\\[^\\]*\\", " ", paragraph).split())
        if 40 <= len(text) <= 600:
            yield text


def sentences(package: Path) -> Iterator[str]:
    """The sentences of four words or more in any manual or dictionary."""
    for path in sorted(package.rglob("*")):
        if path.suffix in SUFFIXES and path.is_file():
            raw = path.read_bytes()
            text = (gzip.decompress(raw) if path.suffix == ".dz" else raw).decode(errors="replace")
            if path.suffix == ".html":
                text = re.sub(r"</(p|li|td|dt|h\d|div)>", "\n", " ".join(text.split()))
                text = html.unescape(re.sub(r"<[^>]*>", "", text))
            for found in set(SENTENCE.findall(text)):
                if len(WORD.findall(found)) >= 4:
                    yield " ".join(found.split())
