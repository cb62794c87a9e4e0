"""Texts that are joined from several columns or a chat, in every kind of table and file."""

import json
import logging
import os
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import datasets
import qsrank
from qsrank.hashing import HashIndex

QUESTIONS = ["Why is the sky blue?", "Wie spät ist es?", "Why is the sky blue?", "空は青い"]
ANSWERS = ["Air scatters blue light.", None, "Nobody knows, so stop asking me.", "はい"]
# More rows than a reader decodes at a time, all but the first four of which are copies.
TURNS = [list(pair) for pair in zip(QUESTIONS, ANSWERS, strict=True)] * 50
TEXTS = ["\n".join(filter(None, turns)) for turns in TURNS]
GROUPS = [0, 1, 2, 3] * 50


def parts(text):
    return text and [{"type": "text", "text": text, "image_url": None}]


TABLE = pa.table(
    {
        "id": range(len(TURNS)),
        "q": [turns[0] for turns in TURNS],
        "a": [turns[1] for turns in TURNS],
        "turns": TURNS,
        "pairs": [[turns] for turns in TURNS],
        "messages": [[{"role": "user", "content": at} for at in turns] for turns in TURNS],
        "shared": [[{"from": "gpt", "value": at} for at in turns] for turns in TURNS],
        "typed": [[{"role": "user", "content": parts(at)} for at in turns] for turns in TURNS],
    }
)
COLUMNS = [["q", "a"], "turns", "pairs", "messages", "shared", "typed"]


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_lines(table, path):
    with open(path, "w", encoding="utf-8") as file:
        file.writelines(json.dumps(row) + "\n" for row in table.to_pylist())


def write_array(table, path):
    with open(path, "w", encoding="utf-8") as file:
        json.dump(table.to_pylist(), file, indent=2)


WRITERS = {
    "a.parquet": lambda table, path: pq.write_table(table, path, row_group_size=150),
    "old.parquet": lambda table, path: pq.write_table(table, path, use_compliant_nested_type=False),
    "polars.parquet": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "a.arrow": pyarrow.feather.write_feather,
    "polars.arrow": lambda table, path: pl.from_arrow(table).write_ipc(path),
    "a.jsonl": write_lines,
    "a.json": write_array,
}
TABLES = [lambda table: table, pa.Table.to_pandas, pl.from_arrow, datasets.Dataset]


def groups(rows, column, **more):
    return qsrank.dedup(rows, 0, column, method="minhash", **more).groups.tolist()


def every_source(table):
    for path, write in WRITERS.items():
        write(table, path)
        yield path
    yield from (convert(table) for convert in TABLES)


@pytest.mark.parametrize("column", COLUMNS, ids=str)
def test_every_source_gives_the_same_texts(column):
    index = HashIndex(TEXTS[:4], "minhash")
    for rows in every_source(TABLE):
        assert qsrank.dedup(rows, 0, column, against=index).groups.tolist() == GROUPS, rows


def test_images_and_calls_give_the_same_texts_in_every_source(caplog):
    def chat(url, city):
        image = {"type": "image_url", "text": None, "image_url": {"url": url}}
        call = {"id": "1", "function": {"arguments": {"city": city, "days": 2, "hot": True}}}
        return [
            {"role": "user", "content": [image, *parts("Where is this?")], "tool_calls": None},
            {"role": "assistant", "content": None, "tool_calls": [call]},
        ]

    chats = [chat("a.png", "Oslo"), chat("b.png", "Oslo"), chat("a.png", "Rome"), None, []]
    table, index = pa.table({"chat": chats}), HashIndex(chats[:3], "minhash")
    assert 'no text ("image_url") counts as one word' in caplog.text
    for rows in every_source(table):
        caplog.clear()
        with caplog.at_level(logging.INFO, "qsrank"):
            result = qsrank.dedup(rows, 0, "chat", against=index, missing="skip")
        assert result.groups.tolist() == [0, 1, 2, -1, -1], rows
        assert "counts as one word" in caplog.text
        with pytest.raises(ValueError, match=r"row 3|line 4"):
            groups(rows, "chat")


def test_messages_may_be_maps_and_lie_in_a_struct():
    maps = [[[("role", "user"), ("content", at)] for at in turns] for turns in TURNS]
    table = pa.table({"chat": pa.array(maps, pa.list_(pa.map_(pa.string(), pa.string())))})
    inner = pa.table({"body": [{"n": 1, "chat": chat} for chat in TABLE["messages"].to_pylist()]})
    index = HashIndex(TEXTS[:4], "minhash")
    assert qsrank.dedup(table, 0, "chat", against=index).groups.tolist() == GROUPS
    for path in ("a.parquet", "a.arrow"):
        for rows, column in [(table, "chat"), (inner, "body.chat")]:
            WRITERS[path](rows, path)
            assert qsrank.dedup(path, 0, column, against=index).groups.tolist() == GROUPS


@pytest.mark.parametrize("path", WRITERS)
def test_the_command_line_writes_kept_chats_and_searches_them(path):
    def run(line):
        done = subprocess.run([os.environ["QSRANK"], *line.split()], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()[1:]

    WRITERS[path](TABLE, path)
    run(f"dedup {path} --method minhash --column typed -r 0 --keep max:id --write-kept kept-{path}")
    read = {"parquet": pl.read_parquet, "arrow": pl.read_ipc, "jsonl": pl.read_ndjson}
    kept = read.get(path.split(".")[1], pl.read_json)(f"kept-{path}")
    assert kept.to_dicts() == TABLE[-4:].to_pylist()
    run(f"build kept-{path} --method minhash --column messages -o a.qsr")
    hits = run(f"search a.qsr {path} --column q --column a -r 0")
    assert [int(line.split(",")[1]) for line in hits] == GROUPS


def test_a_column_of_chats_is_found():
    assert qsrank.dedup(TABLE, 0, "messages").groups.tolist() == GROUPS
    assert groups(TABLE["messages"].to_pylist(), None) == GROUPS
    for name in ("messages", "turns"):
        assert groups(TABLE.select(["id", name]), None) == GROUPS
    assert groups(TABLE.select(["id", "q", "a"]), "*") == GROUPS
    sourced = TABLE.select(["messages"]).append_column("source", [["web"] * len(TURNS)])
    with pytest.warns(match="""taken from ["']source["']; for the lists in ["']messages"""):
        groups(sourced, None)


def test_lists_beside_the_texts_do_not_change_the_guess():
    table = {"tags": [["a"], ["a"]], "authors": [[{"name": "b"}]] * 2}
    for name in ("name", "title", "text"):
        assert groups(pd.DataFrame({name: ["one", "another"], **table}), None) == [0, 1]


def test_plain_texts_are_taken_before_lists_of_sentences():
    reviews = [["the food was good and the room was quiet"], ["we would not go there again"]]
    frame = pd.DataFrame({"name": ["Acme", "Acme", "Zeta"], "reviews": [*reviews, reviews[0]]})
    with pytest.warns(match="for the lists in .reviews"):
        assert groups(frame, None) == [0, 0, 2]


@pytest.mark.parametrize(
    "row",
    [
        lambda word: {"role": word, "company": "Acme"},
        lambda word: {"from": word, "to": "Rome"},
        lambda word: {"question": word, "answer": "yes", "image": "a.png"},
        lambda word: {"question": word, "value": 200},
        lambda word: {"role": "tool", "content": {"id": word}},
        lambda word: {"role": "tool", "content": {"city": word, "text": "ok"}},
        lambda word: {"role": "user", "content": [{"type": "document", "text": word}]},
        lambda word: {"type": "user_profile", "name": word},
    ],
)
def test_objects_that_are_no_messages_keep_their_values(row):
    texts = []
    qsrank.dedup([[row("Paris")]], 0, encoder=lambda some: texts.extend(some) or [[1.0]])
    assert "Paris" in texts[0]


def test_a_field_that_matches_a_pattern_too_late_is_refused(tmp_path):
    rows = [{"t_1": f"row {row}"} for row in range(1100)] + [{"t_1": "row 1", "t_2": "more"}]
    (tmp_path / "a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    with pytest.raises(ValueError, match=r'line 1101: field "t_2" matches'):
        qsrank.dedup(tmp_path / "a.jsonl", 0, "t_*", method="minhash")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": ["x"], "b": [5]}, "row 0, column 'b', holds a value of type int"),
        ({"a": ["x"], "b": [["y", 5]]}, "row 0, column 'b': the list holds a number"),
        ({"a": ["x"], "b": [np.ones(3)]}, "the list holds a number"),
        ({"a": ["x", "x"], "b": [["y"], ["\ud83d"]]}, "row 1, column 'b': .*surrogate"),
        ({"a": ["x", None], "b": [["y"], []]}, "row 1 has no text"),
    ],
)
def test_what_is_no_text_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        groups(pd.DataFrame(columns), ["a", "b"])


def test_a_list_that_holds_itself_is_refused():
    chat = ["a"]
    chat.append(chat)
    with pytest.raises(ValueError, match="nested over 64 deep"):
        groups([chat], None)
