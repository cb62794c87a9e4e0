"""The jobs around the search: encoders, vectors apart, classes and dropped rows."""

import json
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import datasets
import qsrank
import reference
from sentences import ROWS, WORDS, embed, groups_of, make_frame, refusal, run, table


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def frame():
    return make_frame()


@pytest.fixture(scope="module")
def groups(frame):
    return groups_of(frame)


def within(frame, columns):
    groups, vectors = np.arange(len(frame)), embed(frame.text)
    for rows in frame.groupby(columns, dropna=False).indices.values():
        groups[rows] = rows[reference.groups(vectors[rows], 0.1, "keep-first", "cosine")]
    return groups


def write_shards(frame, folder, ending=".parquet"):
    writers = {
        ".parquet": lambda some, path: some.to_parquet(path, index=False),
        ".arrow": lambda some, path: some.reset_index(drop=True).to_feather(path),
        ".csv": lambda some, path: some.to_csv(path, index=False),
        ".tsv": lambda some, path: some.to_csv(path, index=False, sep="\t"),
        ".jsonl": lambda some, path: some.to_json(path, orient="records", lines=True),
        ".json": lambda some, path: some.to_json(path, orient="records", indent=2),
        ".txt": lambda some, path: Path(path).write_text("".join(some.text + "\n")),
    }
    os.mkdir(folder)
    for number, start in enumerate((0, 110)):
        writers[ending](frame[start : 110 + 190 * number], f"{folder}/{number}{ending}")


def test_raw_text_in_and_the_same_files_out(frame, groups):
    write_shards(frame, "in")
    calls = []

    def encoder(texts):
        calls.append((threading.get_ident(), texts))
        return embed(texts)

    result = qsrank.dedup("in", similarity=0.9, column="text", encoder=encoder)
    result.write_kept("clean/")
    result.write_dropped("rest.parquet")
    result.report("report.html")
    is_kept = groups == np.arange(ROWS)
    assert result.groups.tolist() == groups.tolist()
    assert "cosine similarity 0.9 or more" in repr(result)
    assert pd.read_parquet("clean").equals(frame[is_kept].reset_index(drop=True))
    assert pd.read_parquet("rest.parquet").equals(frame[~is_kept].reset_index(drop=True))
    assert result.dropped == [
        {
            "row": row,
            "match": groups[row],
            "distance": float(result.distances[row]),
            "name": frame.id[row],
            "text": frame.text[row],
            "match_name": frame.id[groups[row]],
            "match_text": frame.text[groups[row]],
        }
        for row in np.flatnonzero(~is_kept)
    ]
    # Neither a copy nor the report nor the dropped rows cost another embedding.
    assert calls == [(threading.get_ident(), list(dict.fromkeys(frame.text)))]
    assert any(word in Path("report.html").read_text() for word in WORDS[1:3])


class Module:
    def __call__(self, tensors):
        raise AssertionError("a model's own call wants tensors")

    def encode(self, texts):
        return embed(texts).astype(np.float64)


class Lazy:
    def embed(self, texts):
        yield from embed(texts)


@pytest.mark.parametrize("model", [Module(), Lazy(), lambda texts: embed(texts).tolist()])
def test_models_of_any_kind_on_tables_and_lists(frame, groups, model):
    for rows, column in [
        (frame, "text"),
        (pl.from_pandas(frame), "text"),
        (list(frame.text), None),
    ]:
        result = qsrank.dedup(rows, similarity=0.9, column=column, encoder=model)
        assert result.groups.tolist() == groups.tolist()


def test_batches_are_bounded_and_the_same_under_any_budget():
    texts = [f"{row} {'long ' * (600 if row < 700 else 1)}" for row in range(3000)]

    def sizes(memory):
        calls = []

        def encoder(some):
            calls.append(len(some))
            assert len(some) <= 1024
            assert sum(map(len, some)) < 1.1 * 2**20
            return [[int(text.split()[0]) // 2 * 10.0, 0] for text in some]

        assert qsrank.dedup(texts, 1, encoder=encoder, memory=memory).mask.tolist() == [1, 0] * 1500
        return calls

    assert sizes(None) == sizes("60MB")


def test_an_encoder_serves_the_other_set_unless_that_has_vectors(frame):
    own, other = frame[:200], frame[200:]
    near = reference.distances(embed(own.text), embed(other.text), "cosine") <= np.float32(0.1)
    other.to_parquet("other.parquet")
    vectors = embed(other.text)
    for against in [other, "other.parquet", vectors, qsrank.Index(vectors, metric="cosine")]:
        result = qsrank.dedup(own, similarity=0.9, column="text", encoder=embed, against=against)
        assert result.mask.tolist() == (~near.any(axis=1)).tolist()


def test_texts_without_a_direction_or_a_value_are_kept():
    texts = [None, "", "red fox", "", "fox red", " "]
    with pytest.warns(match="only zeros for 1 texts, such as that of row 5"):
        result = qsrank.dedup(texts, similarity=0.9, encoder=embed, missing="skip")
    assert result.groups.tolist() == [0, 1, 2, 3, 2, 5]
    assert qsrank.dedup([], similarity=0.9, encoder=embed).kept == []


@pytest.mark.parametrize(
    ("encoder", "message"),
    [
        ("all-MiniLM-L6-v2", "a loaded model"),
        (lambda texts: embed(texts)[1:], "1023 vectors for 1024 texts"),
        (lambda texts: embed(texts)[0], "a vector for each text"),
        (lambda texts: texts, "a vector for each text"),
        (lambda texts: np.ones((len(texts), len(texts) % 7 + 1)), "at row 1024, and 3 before"),
        (lambda texts: [[np.nan if text == "1030" else 1] for text in texts], "row 1030 holds NaN"),
    ],
)
def test_a_faulty_encoder_is_named(encoder, message):
    with pytest.raises(ValueError, match=message):
        qsrank.dedup([str(row) for row in range(1100)], similarity=0.9, encoder=encoder)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_the_exception_of_an_encoder_is_its_own(kind):
    def encoder(texts):
        raise kind

    with pytest.raises(kind):
        qsrank.dedup(["a"], similarity=0.9, encoder=encoder, seen="seen.qsr")
    assert os.listdir() == []


@pytest.mark.parametrize(
    "ending", [".parquet", ".arrow", ".csv", ".tsv", ".jsonl", ".json", ".txt"]
)
def test_vectors_beside_shards_of_any_format(frame, groups, ending):
    write_shards(frame, "in", ending)
    np.save("all.npy", embed(frame.text))
    found = table("in --vectors all.npy --similarity 0.9 --write-kept a/ --write-dropped b/")
    assert found.group.tolist() == groups.tolist()
    assert found.name.tolist() == frame["text" if ending == ".txt" else "id"].tolist()
    for folder, mask in [("a", found.kept), ("b", ~found.kept)]:
        np.save("some.npy", np.eye(mask.sum()))
        assert table(f"{folder} --vectors some.npy -r 0").name.tolist() == found.name[mask].tolist()
    if ending != ".txt":
        found = table("in --vectors all.npy --similarity 0.9 --within lang --within year")
        assert found.group.tolist() == within(frame, ["lang", "year"]).tolist()


def test_vectors_must_match_row_for_row(frame, groups):
    write_shards(frame, "in")
    vectors = embed(frame.text)
    write_shards(pd.DataFrame({"e": list(vectors), "other": list(-vectors)}), "right")
    assert table("in --vectors right --column e --similarity 0.9").group.tolist() == groups.tolist()
    assert "is an input" in refusal(
        "in --vectors right --column e -r 0 --write-kept right/0.parquet"
    )
    np.save("short.npy", vectors[1:])
    assert "short.npy has 299 vectors for the 300 rows of in" in refusal(
        "in --vectors short.npy -r 0"
    )
    os.mkdir("swapped")
    np.save("swapped/0.npy", vectors[110:])
    np.save("swapped/1.npy", vectors[:110])
    assert "0.npy has 190 vectors for the 110 rows of" in refusal("in --vectors swapped -r 0")
    pd.DataFrame({"id": frame.id[::-1].tolist(), "e": list(vectors)}).to_parquet("turned.parquet")
    assert "ids of in in another order" in refusal("in --vectors turned.parquet -r 0")
    for rows, beside in [
        (frame, vectors),
        ("in", vectors),
        (frame, "right"),
        (list(frame.text), "right"),
    ]:
        result = qsrank.dedup(rows, similarity=0.9, vectors=beside, column="e")
        assert result.groups.tolist() == groups.tolist()
    with pytest.raises(ValueError, match="299 vectors for the 300 rows"):
        qsrank.dedup(frame, similarity=0.9, vectors=vectors[1:])


def test_similarity_is_cosine_or_jaccard_and_the_summary_says_which(frame, groups):
    np.save("all.npy", embed(frame.text))
    for given, summary in [
        ("--similarity 0.9", "similarity 0.9 or more"),
        ("-r 0.1 --metric cosine", "distance 0.1 or less"),
    ]:
        assert table(f"all.npy {given}").group.tolist() == groups.tolist()
        assert (
            f"duplicates are rows at cosine {summary}\nkept" in run(f"dedup all.npy {given}").stderr
        )
    assert "cosine" in run("dedup all.npy --similarity 0.9 --method sign").stderr
    # Four of five words are shared, which is exactly the least similarity.
    Path("two.txt").write_text("a b c d\na b c d e\n")
    for least, kept in [(0.8, 1), (0.81, 2)]:
        done = run(f"dedup two.txt --method minhash --shingles words:1 --similarity {least}")
        assert f"jaccard similarity {least} or more\nkept {kept} of 2" in done.stderr
    assert "l2 takes a --radius" in refusal("all.npy --similarity 0.9 --metric l2")
    assert "from -1 to 1, not at 90" in refusal("all.npy --similarity 90")
    assert "not at NaN" in refusal("all.npy --similarity nan")
    assert "cannot be used with" in refusal("all.npy --similarity 0.9 -r 0.1")
    with pytest.raises(ValueError, match="not both"):
        qsrank.dedup([[1.0]], 0.1, similarity=0.9)
    assert "jaccard" in repr(qsrank.dedup(["a red fox"], similarity=0.9))


def test_within_agrees_between_tables_and_files(frame):
    frame = frame.assign(
        e=list(embed(frame.text)),
        year=frame.year.where(frame.index % 5 > 0),
        flag=frame.index % 2 == 0,
        day=pd.to_datetime("2024-01-01") + pd.to_timedelta(frame.index % 3, "D"),
        share=(frame.index % 3 / 10).astype(np.float32),
        lang=frame.lang.replace("de", "de/AT"),
    )
    frame = frame.assign(date=frame.day.dt.date, zoned=frame.day.dt.tz_localize("Asia/Tokyo"))
    frame.to_parquet("all.parquet")
    kinds = [frame, pl.from_pandas(frame), pa.table(frame), "all.parquet"]
    for columns in ["lang", ["year", "flag"], "day"]:
        for rows in kinds:
            result = qsrank.dedup(rows, similarity=0.9, column="e", within=columns)
            assert result.groups.tolist() == within(frame, columns).tolist()
    frame.assign(day=frame.day.astype("M8[ms]")).to_parquet("other.parquet")
    frame.to_parquet("parts", partition_cols=["lang"])
    for rows in kinds:
        for other in ["other.parquet", "parts"]:
            columns = ["lang", "year", "flag", "day", "date", "share", "zoned"]
            assert not qsrank.dedup(rows, 0, "e", against=other, within=columns).mask.any()
    with pytest.warns(match="only 0 of 300 rows agree"):
        qsrank.dedup(frame.assign(lang="xx"), 0, "e", against=frame, within="lang")
    with pytest.raises(ValueError, match="neither text nor numbers"):
        qsrank.dedup(frame, 0, "e", within="e")
    assert '"shop"' in refusal("all.parquet -r 0 --within shop")
    assert "heeds neither" in refusal("all.parquet --within lang")


def test_a_column_to_agree_in_is_no_coordinate_and_no_object():
    frame = pd.DataFrame({"x": [1.0, 0.0], "y": [0.0, 1.0], "shop": [100.0, 100.0]})
    assert qsrank.dedup(frame, similarity=0.9, within="shop").mask.all()
    rows = [{"e": [1, 2], "g": g} for g in (1, {"a": 1}, {"a": 2})]
    Path("a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert "line 2" in refusal("a.jsonl -r 0 --column e --within g")


def test_a_report_shows_only_pairs_of_one_class():
    rows = np.repeat(np.eye(20), 2, axis=0)
    frame = pd.DataFrame({"e": list(rows), "shop": np.arange(40) % 2})
    for name, columns in [("all.html", None), ("within.html", "shop")]:
        qsrank.dedup(frame, 0.5, "e", within=columns).report(name)
    assert "50.0%" in Path("all.html").read_text()
    assert "50.0%" not in Path("within.html").read_text()


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, pl.from_pandas, pa.table, datasets.Dataset.from_pandas]
)
def test_dropped_rows_stand_beside_their_matches(frame, groups, kind):
    own = frame.rename(columns={"year": "match"})
    result = qsrank.dedup(kind(own), similarity=0.9, column="text", encoder=embed)
    rows, dropped = np.flatnonzero(groups != np.arange(ROWS)), result.dropped
    assert type(dropped) is type(kind(own))
    dropped = dropped if kind is pd.DataFrame else dropped.to_pandas()
    assert dropped.match_.tolist() == groups[rows].tolist()
    assert dropped.distance.tolist() == result.distances[rows].tolist()
    for name in own:
        assert dropped[name].tolist() == own[name][rows].tolist()
        assert dropped[f"match_{name}"].tolist() == own[name][groups[rows]].tolist()
    result.write_dropped("rest.parquet")
    assert pq.read_table("rest.parquet")["id"].to_pylist() == own.id[rows].tolist()
    assert len(qsrank.dedup(kind(own[:1]), similarity=0.9, column="text").dropped) == 0


def test_a_list_of_dicts_is_a_table(frame, groups):
    records = frame.to_dict("records")
    del records[0]["lang"]
    result = qsrank.dedup(records, similarity=0.9, column="text", encoder=embed)
    assert result.kept == [row for at, row in enumerate(records) if groups[at] == at]
    assert [row["match_id"] for row in result.dropped] == frame.id[groups[~result.mask]].tolist()
    result.write_kept("clean.jsonl")
    assert list(map(json.loads, Path("clean.jsonl").read_text().splitlines())) == result.kept
    best = qsrank.dedup([{"e": [1, 2], "n": 1}, {"e": [1, 2], "n": 5}], 0, keep="max:n")
    assert best.mask.tolist() == [False, True]


def test_texts_without_a_way_to_compare_them_are_told_both(frame):
    frame[["id", "text"]].to_csv("texts.csv", index=False)
    assert "--method minhash or an encoder in" in refusal("texts.csv --column text -r 0.1")
    with pytest.raises(ValueError, match=r'method="minhash".* encoder='):
        qsrank.dedup(frame, similarity=0.9)


def test_dropped_rows_of_lists_and_against_another_set():
    same = {"row": 1, "text": "A red fox", "match": 0, "distance": 0.0, "match_text": "a red fox"}
    assert qsrank.dedup(["a red fox", "A red fox"], 0.1).dropped == [same]
    assert qsrank.dedup(["one hen", "A red fox"], 0.1, against=["a red fox"]).dropped == [same]
    index = qsrank.Index([[0.0], [5.0]], ids=[7, 9], names=["low", "high"])
    found = qsrank.dedup([[2.0], [4.5]], 1, against=index).dropped
    assert found == [{"row": 1, "match": 9, "distance": 0.5, "match_name": "high"}]


def test_dropped_rows_are_not_read_from_a_file_that_has_changed():
    Path("a.txt").write_text("one\none\n")
    result = qsrank.dedup("a.txt", 0.1, method="minhash")
    Path("a.txt").write_text("one\ntwelve\n")
    with pytest.raises(ValueError, match="changed"):
        result.dropped  # noqa: B018
