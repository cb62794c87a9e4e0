"""The report on tables in memory."""

import re
import struct
from pathlib import Path

import pandas as pd
import pytest

import qsrank


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page(*arguments, **more):
    qsrank.dedup(*arguments, **more).report("page.html")
    return Path("page.html").read_text(encoding="utf-8")


def write_bitmap(path):
    header = struct.pack("<2sI4xIIiiHH24x", b"BM", 54 + 48, 54, 40, 4, 4, 1, 24)
    Path(path).write_bytes(header + bytes(range(48)))


@pytest.mark.parametrize("kind", [str, Path])
def test_a_column_of_paths_gives_thumbnails(kind):
    paths = ["a.bmp", str(Path("b.bmp").absolute())]
    for path in paths:
        write_bitmap(path)
    table = pd.DataFrame(
        {"hash": ["00ff00ff00ff00fa", "00ff00ff00ff00fb"], "file": map(kind, paths)}
    )
    shown = page(table, 2, "hash", "hamming")
    assert len(re.findall(r'<img [^>]*src="data:image/jpeg;base64,', shown)) == 4
    assert paths[1][-20:] in shown
    captioned = page(table.assign(caption=["a red fox", "a grey fox"]), 2, "hash", "hamming")
    assert "<img " in captioned
    assert "a <mark>grey</mark> fox" in captioned


def test_chats_are_shown_without_a_radius():
    said = "Please tell me why the sky is {} on a clear day, and keep it short."
    chats = [[{"role": "user", "content": said.format(colour)}] for colour in ("blue", "<i>")]
    shown = page(pd.DataFrame({"chat": chats}), column="chat")
    assert "no radius is chosen" in shown
    assert "the sky is <mark>&lt;i&gt;</mark> on" in shown
