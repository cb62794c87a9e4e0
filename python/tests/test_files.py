"""The command line on files that the usual libraries write, with those libraries as the judges."""

import base64
import csv
import decimal
import io
import json
import os
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import safetensors.numpy

import datasets
from tables import ROWS, expected, make_table

HOLES = (0, 1, 2, 3, 4, 17, ROWS - 1)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return subprocess.run([os.environ["QSRANK"], *line.split()], capture_output=True, text=True)


def groups(line):
    done = run(f"dedup -r 0.3 {line}")
    assert done.returncode == 0, done.stderr
    return [int(row["group"]) for row in csv.DictReader(io.StringIO(done.stdout))]


def refusal(line):
    done = run(line)
    assert done.returncode == 1, done.stderr
    return done.stderr


def kept(table, groups):
    return table.filter([row == group for row, group in enumerate(groups)])


def with_odd_types(table):
    rows = range(len(table))
    columns = {
        "price": pa.array([decimal.Decimal(row) / 4 for row in rows], pa.decimal128(30, 2)),
        "flag": pa.array([None if row % 4 == 0 else row % 3 == 0 for row in rows]),
        "tags": pa.array([[["a", None], [], None][: row % 4] if row % 5 else None for row in rows]),
        "meta": pa.array(
            [{"n": row, "s": None} if row % 2 else None for row in rows],
            pa.struct({"n": pa.int8(), "s": pa.string()}),
        ),
        "pairs": pa.array([[("k", row)] for row in rows], pa.map_(pa.string(), pa.uint32())),
        "kind": pa.array(["ab"[row % 2] for row in rows]).dictionary_encode(),
        "zoned": table["seen"].cast(pa.timestamp("ns", "Europe/Vienna")),
        "digest": pa.array([bytes([row]) * 4 for row in rows], pa.binary(4)),
        "nothing": pa.nulls(len(table)),
    }
    for name, column in columns.items():
        table = table.append_column(name, column)
    return table.replace_schema_metadata({"origin": "a test"})


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)


FORMATS = {
    "a.parquet": (lambda table, path: pq.write_table(table, path, row_group_size=4), pq.read_table),
    "zstd.parquet": (
        lambda table, path: pq.write_table(
            table, path, compression="zstd", data_page_version="2.0"
        ),
        pq.read_table,
    ),
    "spark.parquet": (
        lambda table, path: pq.write_table(table, path, flavor="spark"),
        pq.read_table,
    ),
    "a.feather": (pyarrow.feather.write_feather, pyarrow.feather.read_table),
    "a.arrow": (write_stream, lambda path: pa.ipc.open_stream(path).read_all()),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("keep", ["first", "max:score", "min:seen"])
def test_typed_files_keep_every_column(name, keep):
    (write, read), table = FORMATS[name], with_odd_types(make_table(HOLES))
    os.mkdir("in")
    for shard, start in enumerate(range(0, ROWS + 5, 5)):
        write(table[start : start + 5], f"in/{shard}-{name}")
    write(table, name)
    right = expected(table, 0.3, keep)
    for data, target in [(name, f"one-{name}"), ("in", f"all-{name}"), ("in/*", "out")]:
        assert groups(f"{data} --missing skip --keep {keep} --write-kept {target}") == right
    mirrored = pa.concat_tables(read(f"out/{shard}-{name}") for shard in range(13))
    for written in (read(f"one-{name}"), read(f"all-{name}"), mirrored):
        assert written.schema.equals(read(name).schema, check_metadata=True)
        assert written.to_pylist() == kept(read(name), right).to_pylist()
    assert 'row 0, column "embedding": the vector is missing' in refusal(f"dedup {name} -r 1")


@pytest.mark.parametrize(
    "vector",
    [
        pa.list_(pa.float16(), 8),
        pa.large_list(pa.float64()),
        pa.fixed_shape_tensor(pa.float32(), [8]),
    ],
)
def test_arrow_types_of_vectors(vector):
    table = make_table()
    column = table["embedding"].cast(getattr(vector, "storage_type", vector)).cast(vector)
    pyarrow.feather.write_feather(
        pa.table({"result": pa.StructArray.from_arrays([column.chunk(0)], ["v"])}), "a"
    )
    assert groups("a") == expected(table, 0.3)


@pytest.mark.parametrize(
    "columns",
    [
        {"feat": np.linspace(0.11, 0.93, 16, dtype="f4").tobytes(), "size": [640, 480]},
        {"embedding": [[0.5, 1.5]], "bbox": [0.5, 1.5, 2.5, 3.5]},
        {"data": [{"embedding": [0.5, 1.5], "index": 0}]},
        {"embedding_binary": bytes(48), "year": 2020, "month": 1},
        {"embedding_384": None, "year": 2020},
        {"feat": "1 2 3 4 5 6 7 8", "year": 2020},
        {"feat": "0.1,0.2,0.3", "year": 2020},
        {"feat": bytes(16), "year": 2020},
    ],
)
def test_metadata_never_stands_in_for_the_embedding(columns):
    pq.write_table(pa.Table.from_pylist([columns] * 3), "a.parquet")
    assert "may hold the vectors" in refusal("dedup a.parquet -r 0")


def test_a_mask_never_stands_in_for_the_embedding():
    np.savez("a.npz", embeddings=np.ones((3, 1, 4)), mask=np.ones((3, 5)))
    assert '"embeddings" may hold the vectors' in refusal("dedup a.npz -r 0")


@pytest.mark.parametrize("end", ["parquet", "feather", "csv"])
def test_whole_shards_may_lack_vectors(end):
    os.mkdir("in")
    for shard, vector in enumerate([None, [1.5, 2.5], None, [1.5, 2.5]]):
        frame = pd.DataFrame({"id": [f"row {shard}"], "embedding": [vector]})
        getattr(frame, f"to_{end}")(
            f"in/{shard}.{end}", **({"index": False} if end == "csv" else {})
        )
    assert groups("in --missing skip --write-kept out") == [0, 1, 2, 1]


def test_spark_vectors_must_be_dense():
    dense = {"type": 1, "size": None, "indices": None, "values": [1.0, 2.0]}
    sparse = {"type": 0, "size": 9, "indices": [3, 4], "values": [1.0, 2.0]}
    table = pa.table({"features": [dense, dense, sparse]})
    pq.write_table(table[:2], "a.parquet")
    assert groups("a.parquet") == groups("a.parquet --column features") == [0, 0]
    pq.write_table(table, "a.parquet")
    assert "sparse vectors" in refusal("dedup a.parquet -r 0")


def test_base64_in_a_table_without_numbers():
    vectors = np.array(make_table()["embedding"].to_pylist(), "<f4")
    cells = [base64.b64encode(vector).decode() for vector in vectors]
    pd.DataFrame({"text": make_table()["text"], "embedding": cells}).to_csv("a.csv", index=False)
    assert groups("a.csv") == expected(make_table(), 0.3)


def test_polars_and_pandas_files():
    table = make_table(HOLES)
    right, frame = expected(table, 0.3), pl.from_arrow(table)
    frame.write_ipc("a.arrow", compression="zstd")
    frame.write_ndjson("a.jsonl")
    frame.write_json("a.json")
    table.to_pandas().assign(embedding=table["embedding"].to_pylist()).to_csv("a.csv", index=False)
    readers = {
        "arrow": pl.read_ipc,
        "jsonl": pl.read_ndjson,
        "json": pl.read_json,
        "csv": pl.read_csv,
    }
    for end, read in readers.items():
        assert groups(f"a.{end} --missing skip --write-kept b.{end}") == right
        assert read(f"b.{end}").equals(kept(read(f"a.{end}"), right))


def test_a_saved_data_set_comes_back_as_one():
    table = make_table()
    splits = datasets.DatasetDict(a=datasets.Dataset(table[:40]), b=datasets.Dataset(table[40:]))
    splits.save_to_disk("in", num_shards={"a": 3, "b": 1})
    before = datasets.load_from_disk("in")
    before["a"].map(lambda row: row)
    assert groups("in --write-kept out") == expected(table, 0.3)
    after = datasets.load_from_disk("out")
    both = pa.concat_tables([after["a"].data.table, after["b"].data.table])
    assert both.to_pylist() == kept(table, expected(table, 0.3)).to_pylist()
    assert after["a"]._fingerprint != before["a"]._fingerprint


def test_partitions_keep_their_column():
    table = make_table().append_column("part", pa.array(np.arange(ROWS) // 5, pa.int32()))
    pyarrow.dataset.write_dataset(
        table, "in", format="parquet", partitioning=["part"], partitioning_flavor="hive"
    )
    assert groups("in --write-kept out/") == expected(table, 0.3)
    written = pyarrow.dataset.dataset("out", partitioning="hive").to_table().sort_by("id")
    assert written.to_pylist() == kept(table, expected(table, 0.3)).to_pylist()
    assert "would lose the columns" in refusal("dedup in -r 0 --write-kept one.parquet")


def test_arrays_and_archives():
    table = make_table()
    rows, right = np.array(table["embedding"].to_pylist()), expected(table, 0.3)
    np.savez("a.npz", ids=np.arange(ROWS), rows=rows)
    np.savez_compressed("two.npz", other=rows * 9, rows=np.asfortranarray(rows))
    safetensors.numpy.save_file({"bias": rows[0], "rows": rows.astype("f4")}, "a.safetensors")
    assert groups("a.npz") == groups("two.npz --column rows") == groups("a.safetensors") == right
    assert "pick one with --column" in refusal("dedup two.npz -r 0")
    for name in ("a.npz", "a.safetensors"):
        assert "save the array as .npy" in refusal(f"dedup {name} -r 0 --write-kept b")
    with open("a.npz", "r+b") as file:
        file.seek(2000)
        file.write(b"\1\1")
    assert "damaged" in refusal("dedup a.npz -r 0")

    rows[list(HOLES)] = np.nan
    np.save("a.npy", np.asfortranarray(rows.astype(">f8")))
    right = expected(make_table(HOLES), 0.3)
    assert groups("a.npy --missing skip --write-kept b.npy") == right
    assert np.load("b.npy").dtype == ">f8"
    np.testing.assert_equal(np.load("b.npy"), rows[np.equal(right, range(ROWS))])


def test_bfloat16():
    header = json.dumps({"v": {"dtype": "BF16", "shape": [2, 1], "data_offsets": [0, 4]}}).encode()
    with open("a", "wb") as file:
        file.write(len(header).to_bytes(8, "little") + header + b"\x80\x3f\x60\x40")
    assert run("dedup a -r 9 --pairs").stdout == "id,other,distance\n0,1,2.5\n"


@pytest.mark.parametrize("name", ["a.feather", "a.arrow", "a.npz", "a.safetensors"])
def test_damaged_files_cause_no_panic(name):
    rows, random = np.eye(8, dtype="f4"), np.random.default_rng(0)
    np.savez_compressed("a.npz", rows)
    safetensors.numpy.save_file({"rows": rows}, "a.safetensors")
    for typed in ("a.feather", "a.arrow"):
        FORMATS[typed][0](make_table()[:6], typed)
    sound, codes = np.fromfile(name, np.uint8), set()
    for _ in range(60):
        damaged = sound.copy()
        damaged[random.integers(len(sound), size=2)] = random.choice([0, 1, 127, 255])
        damaged.tofile("damaged")
        done = run("dedup damaged -r 0 --device cpu")
        assert "panicked" not in done.stderr
        codes.add(done.returncode)
    assert {1} <= codes <= {0, 1}


def test_against_writes_nulls_where_nothing_matched():
    np.save("a.npy", [[0.0], [5.0]])
    np.save("b.npy", [[9.0], [5.5]])
    for name, read in [("o.parquet", pd.read_parquet), ("o.csv", pd.read_csv)]:
        assert run(f"dedup a.npy --against b.npy -r 1 -o {name}").returncode == 0
        assert read(name).fillna(-1).to_numpy().tolist() == [[0, -1, True, -1], [1, 1, False, 0.5]]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = set(), []
        with open(path, encoding="utf-8") as file:
            # Marks are part of a text.
            self.feed(file.read().replace("<mark>", "").replace("</mark>", ""))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_shows_texts_as_text():
    table = make_table()
    pq.write_table(table, "a.parquet")
    right, page = groups("a.parquet --report a.html"), Page("a.html")
    rows, texts = np.array(table["embedding"].to_pylist()), table["text"].to_pylist()
    farthest = np.linalg.norm(rows - rows[right], axis=1).argmax()
    assert [text for text in page.texts if text in texts][:2] == [
        texts[right[farthest]],
        texts[farthest],
    ]
    assert "svg" in page.tags
    assert not page.tags & {"b", "script", "link", "img"}
    assert f"keeps {len(set(right))} of {ROWS} rows" in "".join(page.texts)
    cells = [text.strip() for text in page.texts]
    curve = cells[cells.index("Removed") + 1 :][:22]
    for radius, share in zip(curve[::2], curve[1::2], strict=True):
        assert share == f"{1 - len(set(expected(table, float(radius)))) / ROWS:.1%}"
