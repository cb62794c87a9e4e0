"""Daily batches against an index of all that was seen."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qsrank
import reference
from sentences import ROWS, embed, groups_of, make_frame, refusal, run, table


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def frame():
    return make_frame()


@pytest.fixture(scope="module")
def groups(frame):
    return groups_of(frame)


@pytest.mark.parametrize("how", ["--column e", "--column text --method minhash"])
def test_days_on_the_command_line_keep_what_one_run_keeps(frame, how):
    frame = frame.assign(e=list(embed(frame.text)))
    frame.to_parquet("all.parquet")
    how += " --similarity 0.9 --id-column id"
    whole, days = table(f"all.parquet {how}"), []
    for day in range(10):
        frame[30 * day : 30 * day + 30].to_parquet(f"{day}.parquet", index=False)
        days.append(table(f"{day}.parquet {how} --seen seen.qsr --write-kept new{day}/"))
    found = pd.concat(days, ignore_index=True)
    assert found.kept.equals(whole.kept)
    assert not whole.kept.all()
    names = found.name[found.kept].to_numpy()
    assert found.group[found.kept].tolist() == list(range(len(names)))
    assert found.group_name.tolist() == names[found.group].tolist()

    before = Path("seen.qsr").read_bytes()
    assert table(f"3.parquet {how} --seen seen.qsr --write-kept new3/").equals(days[3])
    assert "not empty" in refusal(f"3.parquet {how} --seen seen.qsr --write-kept new4/")
    assert "not empty" in refusal(f"all.parquet {how} --seen seen.qsr --write-kept new4/")
    assert "in each other's way" in refusal(f"all.parquet {how} --seen seen.qsr -o seen.qsr")
    assert Path("seen.qsr").read_bytes() == before
    assert pd.read_parquet("new3").id.tolist() == days[3].name[days[3].kept].tolist()
    assert not table(
        f"all.parquet {how.replace('--method minhash', '')} --against seen.qsr"
    ).kept.any()

    shutil.copy("3.parquet", "again.parquet")
    done = run(f"dedup again.parquet {how} --seen seen.qsr")
    assert 'the same rows from "3.parquet"' in done.stderr
    assert "kept 0 of 30" in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_rows_that_could_not_be_written_are_not_seen():
    import resource

    def line(size):
        command = [os.environ["QSRANK"], "dedup", "a.jsonl", "-r", "0", "--column", "e"]
        command += ["--seen", "seen.qsr", "--write-kept", "new.jsonl"]

        def limit():
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        return subprocess.run(command, capture_output=True, preexec_fn=limit, restore_signals=False)

    Path("a.jsonl").write_text(json.dumps({"e": [1, 2], "note": "long " * 100_000}) + "\n")
    assert b"new.jsonl" in line(100_000).stderr
    assert not Path("seen.qsr").exists()
    assert line(10**7).stderr.endswith(b"kept 1 of 1 rows\n")


def test_the_same_texts_with_other_cells_are_a_new_batch():
    def day(user, as_file):
        frame = pd.DataFrame({"text": ["a red fox", "one hen"], "user": user})
        frame.to_json("today.jsonl", orient="records", lines=True)
        rows, seen = "today.jsonl" if as_file else frame, f"{as_file}.qsr"
        return qsrank.dedup(rows, 0.2, "text", method="minhash", seen=seen).mask.tolist()

    for as_file in (True, False):
        assert day(1, as_file) == day(1, as_file) == [True, True]
        with pytest.warns(match="no repeat"):
            assert day(2, as_file) == [False, False]
        stale = qsrank.hashing.HashIndex.load(f"{as_file}.qsr")
        stale.save(f"{as_file}.qsr")
        assert day(1, as_file) == [True, True]
        qsrank.dedup(["blue sky"], 0.2, seen=f"{as_file}.qsr")
        with pytest.raises(OSError, match="has changed"):
            stale.save(f"{as_file}.qsr")


def test_days_of_texts_in_python(frame, groups):
    noise = np.random.default_rng(0)

    def day(start):
        def encoder(texts):
            return embed(texts) + noise.normal(scale=1e-6, size=(len(texts), 24))

        texts = list(frame.text[start : start + 100])
        return qsrank.dedup(texts, similarity=0.9, encoder=encoder, seen=Path("seen.qsr"))

    days = [day(start) for start in (0, 100, 200)]
    kept = [text for one in days for text in one.kept]
    assert kept == frame.text[groups == np.arange(ROWS)].tolist()
    assert [row["match_text"] for row in days[2].dropped] == [
        kept[row["match"]] for row in days[2].dropped
    ]
    assert day(100).groups.tolist() == days[1].groups.tolist()
    assert len(qsrank.Index.load("seen.qsr")) == len(kept)


def test_coordinates_are_matched_by_name_from_day_to_day():
    Path("1.csv").write_text("x,y\n1.5,9.5\n")
    Path("2.csv").write_text("y,x\n9.5,1.5\n1.5,9.5\n")
    assert table("1.csv -r 0 --seen seen.qsr").kept.tolist() == [True]
    assert table("2.csv -r 0 --seen seen.qsr").kept.tolist() == [False, True]


def test_an_empty_day_and_rows_without_a_vector():
    Path("none.jsonl").write_text("")
    Path("some.jsonl").write_text(
        "".join(json.dumps({"e": e}) + "\n" for e in ([1, 2], None, [1, 2]))
    )
    assert run("dedup none.jsonl -r 0 --seen seen.qsr --write-kept out.jsonl").returncode == 0
    done = run("dedup some.jsonl -r 0 --seen seen.qsr --missing skip")
    rows = [row[1:3] for row in csv.reader(io.StringIO(done.stdout))]
    assert rows[1:] == [["0", "true"], ["", "true"], ["0", "false"]]
    assert run("dedup none.jsonl -r 0 --seen seen.qsr --write-kept out.jsonl").returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGKILL")
def test_a_run_that_is_killed_while_it_appends_can_be_repeated():
    rows = reference.near_copies(12_000, 64)
    np.save("first.npy", rows[:3000])
    np.save("second.npy", rows[3000:])
    table("first.npy -r 1 --seen seen.qsr")
    size, line = os.path.getsize("seen.qsr"), "second.npy -r 1 --seen seen.qsr --write-kept new.npy"
    with subprocess.Popen(
        [os.environ["QSRANK"], "dedup", *line.split()],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as job:
        while job.poll() is None and os.path.getsize("seen.qsr") == size:
            time.sleep(0.0002)
        job.send_signal(signal.SIGKILL)
    assert table(line).kept.tolist() == [True] * 6000 + [False] * 3000
    assert np.array_equal(np.load("new.npy"), rows[3000:9000])
    assert len(qsrank.Index.load("seen.qsr")) == 9000
