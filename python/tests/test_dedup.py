"""`qsrank.dedup`, on every kind of table, against brute force."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import datasets
import qsrank
from tables import ROWS, expected, make_table

KINDS = {
    "arrow": (lambda table: table, lambda table: table),
    "batch": (lambda table: table.to_batches()[0], lambda batch: pa.Table.from_batches([batch])),
    "chunks": (lambda table: pa.concat_tables([table[:7], table[7:]]), lambda table: table),
    "pandas": (pa.Table.to_pandas, pa.Table.from_pandas),
    "polars": (pl.from_arrow, pl.DataFrame.to_arrow),
    "datasets": (datasets.Dataset, lambda table: table.with_format("arrow")[:]),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("keep", ["first", "max:score", "min:seen", "max:text"])
@pytest.mark.parametrize("holes", [(), (0, 5, ROWS - 1)])
def test_every_kind_of_table(kind, keep, holes):
    table, (convert, back) = make_table(holes), KINDS[kind]
    given, groups = convert(table), expected(table, 0.3, keep)
    result = qsrank.dedup(given, 0.3, keep=keep, missing="skip")
    assert result.groups.tolist() == groups
    assert result.mask.tolist() == [row == group for row, group in enumerate(groups)]
    assert type(result.kept) is type(given)
    assert back(result.kept)["id"].to_pylist() == table.filter(result.mask)["id"].to_pylist()
    assert result.distances[result.mask].max() == 0 < result.distances[~result.mask].min()


def test_a_shuffled_data_set_counts_rows_as_it_shows_them():
    shuffled = datasets.Dataset(make_table()).shuffle(seed=1)
    assert qsrank.dedup(shuffled, 0.3).groups.tolist() == expected(
        shuffled.with_format("arrow")[:], 0.3
    )


def test_arrays_lists_and_columns_of_coordinates():
    rows = np.array([[0.0, 0.0], [9.0, 9.0], [0.0, 1.0]])
    assert (
        qsrank.dedup(rows, 1).kept.tolist()
        == qsrank.dedup(rows.tolist(), 1).kept
        == [[0, 0], [9, 9]]
    )
    frame = pd.DataFrame(rows, columns=["x", "y"], index=[7, 7, 3])
    assert qsrank.dedup(frame.assign(s=[1.0, 2, 9]), 1, keep="max:s").kept.index.tolist() == [7, 3]
    assert qsrank.dedup(frame.assign(id=[1, 2, 3]), 1, ["x", "y"]).groups.tolist() == [0, 1, 0]
    turned = pd.DataFrame({"y": [1.0], "x": [0.0]})
    assert qsrank.dedup(frame, 0, against=turned).mask.tolist() == [True, True, False]
    assert (
        len(qsrank.dedup(rows[:0], 1).kept)
        == len(qsrank.dedup(make_table()[:0], 1, "embedding").kept)
        == 0
    )


@pytest.mark.parametrize("threads", [1, 3])
def test_an_array_of_many_blocks_is_checked_and_copied_in_order(threads):
    rows = np.random.default_rng(0).standard_normal((3000, 400), np.float32)
    rows[1::3], rows[2900] = rows[::3], np.nan
    options = {"missing": "skip", "device": qsrank.Engine("cpu", threads=threads)}
    kept = qsrank.dedup(rows, 0.1, **options).kept
    np.testing.assert_array_equal(kept, rows[np.arange(3000) % 3 != 1])
    rows[2000, 7] = -np.inf
    with pytest.raises(ValueError, match="row 2000 holds -inf in column 7"):
        qsrank.dedup(rows, 0.1, **options)


def test_against_drops_only_what_is_near_the_other_set():
    rows, other = [[0.0], [0.0], None, [5.0], [9.0]], [None, [8.5], [4.0], [5.5]]
    result = qsrank.dedup(rows, 1, against=other, missing="skip")
    assert (result.kept, result.groups.tolist()) == ([[0.0], [0.0], None], [-1, -1, -1, 3, 1])
    np.testing.assert_equal(result.distances, [np.nan, np.nan, np.nan, 0.5, 0.5])


LEVELS = pd.Categorical(["low", "high", None], ["low", "high"], ordered=True)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"q": ["9", "10", ""]}),
        pd.DataFrame({"q": LEVELS}),
        pa.table({"q": pa.array(LEVELS)}),
        pa.table({"q": [1, 2, 0], "text": pa.array(["a", "b", "c"], pa.string_view())}),
        pl.DataFrame({"q": pl.Series(["low", "high", None], dtype=pl.Enum(["low", "high"]))}),
        pl.DataFrame({"q": [2**60, 2**60 + 1, None]}),
    ],
)
def test_keys_compare_by_their_meaning(table):
    vectors = [[1.0, 2.0]] * 3
    if isinstance(table, pa.Table):
        table = table.append_column("v", pa.array(vectors))
    else:
        table = type(table)({**{name: table[name] for name in table.columns}, "v": vectors})
    result = qsrank.dedup(table, 0, keep="max:q")
    assert (result.groups.tolist(), len(result.kept)) == ([1, 1, 1], 1)


def test_a_recall_is_counted_in_rows_and_estimated():
    random = np.random.default_rng(0)
    rows = random.uniform(-1, 1, (40_000, 48))
    families = np.repeat(rows[:40], 100, axis=0) + random.uniform(-0.05, 0.05, (4000, 48))
    rows = np.vstack([rows, rows + random.uniform(-0.4, 0.4, rows.shape), families]).astype("f2")
    result = qsrank.dedup(rows, 0.15, metric="cosine", recall=0.9)
    reached = (~result.mask[40_000:]).mean()
    assert result.mask[:40_000].all()
    assert 0.9 <= reached < 1
    assert result.estimated_recall == pytest.approx(reached, abs=0.03)
    assert qsrank.dedup(rows[:9], 0.15, metric="cosine", recall=0.9).estimated_recall is None


@pytest.mark.parametrize("has_folder", [True, False])
def test_many_texts_with_and_without_a_temporary_folder(has_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path if has_folder else tmp_path / "none"))
    texts = [f"a{row % 66_000} b{row % 66_000} c{row % 66_000}" for row in range(67_000)]
    result = qsrank.dedup(pl.DataFrame({"text": texts}), 0.05, "text")
    assert result.kept["text"].to_list() == texts[:66_000]


def test_texts_go_by_minhash():
    texts = ["a red fox runs home", None, "one hen", "A red fox runs home.", "", ""]
    table = pl.DataFrame({"text": texts, "year": [1, 2, 3, 4, 5, 6]})
    result = qsrank.dedup(table, 0.3, "text", keep="max:year", missing="skip")
    assert result.groups.tolist() == [3, 1, 2, 3, 4, 5]
    result = qsrank.dedup(table, 0.3, metric="jaccard", against=["one hen"], missing="skip")
    assert result.kept["year"].to_list() == [1, 2, 4, 5, 6]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (make_table([4]), {}, "row 4 has no vector"),
        (make_table(), {"column": "text", "metric": "cosine"}, "texts are compared by MinHash"),
        (make_table(), {"column": "vector"}, "no columns are named 'vector'"),
        (make_table(), {"keep": "best"}, "keep must be"),
        (make_table(), {"keep": "max:embedding", "column": "embedding"}, "have no order"),
        (make_table(), {"against": [[1.0]], "keep": "max:id"}, "neither keep= nor rule="),
        (make_table(), {"against": [[1.0], None]}, "against: row 1 has no vector"),
        (make_table().drop_columns("embedding"), {}, "no columns hold vectors"),
        (pd.DataFrame({"a": [[1.0]], "b": [[2.0]]}), {}, "several columns hold vectors"),
        (pd.DataFrame({"blob": [b"1234"], "year": [2.0]}), {}, "no columns hold vectors"),
        ([None, [1, 2], [1]], {"missing": "skip"}, "row 2 has 1 values, but the first has 2"),
        ([None, [1, np.nan]], {"missing": "skip"}, "row 1 holds nan in column 1"),
        ([None, [0, 0]], {"missing": "skip", "metric": "cosine"}, "row 1 is all zeros"),
        (pd.DataFrame({"embedding": [b"1234"], "size": [[640, 480]]}), {}, "'embedding' may hold"),
        (pd.DataFrame({"v": ["[0.1, 0.2, 0.3]"]}), {"column": "v"}, "look like printed vectors"),
        (pd.DataFrame({"v": [[1]], "q": ["12/1/23"]}), {"keep": "max:q"}, "parse them"),
        (["a", None], {}, "row 1 has no text"),
        (pl.LazyFrame(), {}, "not a LazyFrame"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(ValueError, match=message):
        qsrank.dedup(table, 0.1, **options)
