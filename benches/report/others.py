"""The tables of all parts but the real sets."""

from collections.abc import Iterator

from .cells import Data, cost, fastest, table, times, whole


def isotropic(results: list[Data]) -> Iterator[str]:
    peers = [fastest(at["peers"]) for at in results]
    yield table(
        "Isotropic Gaussian rows",
        "Rows | Dimensions | qsrank | Best exact peer | Its speed | Ratio",
        (
            [
                f"{at['shape'][0]:,}",
                at["shape"][1],
                whole(at["speed"]),
                peer["peer"],
                whole(peer["speed"]),
                times(at["speed"], peer["speed"]),
            ]
            for at, peer in zip(results, peers, strict=True)
        ),
    )


def scale(results: list[Data]) -> Iterator[str]:
    rows = ([f"{at['rows']:,}", *cost(at["build"]), whole(at["speed"])] for at in results)
    note = "The larger set is ten copies of sift, with Gaussian noise of spread 4 on each value."
    yield table("Ten times sift", "Rows | Build (s) | Peak memory (MB) | Exact, tight", rows, note)


def shapes(results: Data) -> Iterator[str]:
    def cells(speeds: list[list[float] | None]) -> list[str | None]:
        *searches, build = speeds
        both = [at and f"{times(*at)} ({whole(at[0])})" for at in searches]
        return [*both, build and f"{times(*build)} ({1 / build[0]:.2f} s)"]

    yield table(
        "Few dimensions",
        "Points | Dimensions | 10-NN | Radius | Self-join, rows a second | Build",
        ([at["kind"], at["dimensions"], *cells(at["speeds"])] for at in results["trees"]),
        "Times as fast as SciPy's cKDTree, with qsrank's own speed, on a million points and for "
        "50,000 queries. The radius gives ten neighbours on average. SciPy's queries use all "
        "cores; its self-join and its build can use only one.",
    )
    yield table(
        "Tight clusters and copies",
        "Shape | 10-NN | Radius | Build",
        ([at["name"], *cells(at["speeds"])] for at in results["hard"]),
        "Times as fast as on the same Gaussian rows without that trait, with the speed itself. "
        "Each query's radius is the distance of its tenth neighbour.",
    )


def metrics(results: Data) -> Iterator[str]:
    yield table(
        "Inner products and Hamming distances",
        "Exact search | qsrank | FAISS's index | Its speed | Ratio",
        (
            [
                at["job"],
                whole(at["speed"]),
                at["peer"],
                whole(at["theirs"]),
                times(at["speed"], at["theirs"]),
            ]
            for at in results["heats"]
        ),
        "Here gloss is not normalised. The codes of sift are the signs of its rows against random "
        "hyperplanes through their mean. Among a million random codes, a tenth are near copies.",
    )
    yield table(
        "Narrow storage",
        " | ".join(["Rows", "File", "Build's peak", *results["storage"][0]["speeds"]]),
        (
            [
                at["name"],
                *(f"{saved:.2f}" for saved in at["saved"]),
                *(times(*both) for both in at["speeds"].values()),
            ]
            for at in results["storage"]
        ),
        "The bytes saved on each value, and how many times as fast searches are, beside the same "
        "values stored as f32. The answers are the same bytes, also at recall 0.95.",
    )


def hashes(results: Data) -> Iterator[str]:
    tasks = {
        "minhash": "MinHash, 128 functions: sets of 100 words a second",
        "encode": "256-bit sign codes: rows of sift a second",
        "rank": "The ten nearest of a million such codes: queries a second",
    }
    yield table(
        "Hashing speed",
        "Task | qsrank | Peer | Its speed | Ratio",
        (
            [
                task,
                whole(results[key]["qsrank"]["speed"]),
                peer,
                whole(point["speed"]),
                times(results[key]["qsrank"]["speed"], point["speed"]),
            ]
            for key, task in tasks.items()
            for peer, point in results[key].items()
            if peer != "qsrank"
        ),
    )


def dbscan(results: Data) -> Iterator[str]:
    ours, theirs, clusters = results["fashion"].values()
    yield table(
        "DBSCAN on fashion",
        "qsrank (s) | scikit-learn (s) | Ratio | Clusters, the same in both",
        [[f"{ours:.1f}", f"{theirs:.1f}", times(theirs, ours), clusters]],
    )
    dense = results["dense"]
    yield table(
        "DBSCAN on dense points",
        "Points in the plane | Pairs within eps | Time (s) | Peak memory (MB) | Clusters",
        [[f"{dense['points']:,}", f"{dense['pairs']:,}", *cost(dense["cost"]), dense["clusters"]]],
        "scikit-learn would hold 8 bytes for each pair, so the labels are checked with a k-d tree "
        "and a Delaunay triangulation.",
    )


def headers(results: list[Data]) -> Iterator[str]:
    yield table(
        "MinHash on texts that share a header",
        "Texts | Header (words) | Rest | Radius | Job | qsrank (s)",
        (
            [f"{at['shape'][0]:,}", *at["shape"][1:], f"{at['qsrank']['seconds']:.2f}"]
            for at in results
        ),
        "A search is for a quarter of the texts. Each job runs on a new index, whose build is not "
        "timed; that of its filters is.",
    )


def python(results: Data) -> Iterator[str]:
    yield table(
        "Python against Rust",
        "Set, tight | Rust (ms) | Python (ms) | Overhead",
        (
            [name, f"{rust * 1e3:.1f}", f"{ours * 1e3:.1f}", f"{ratio - 1:+.1%}"]
            for name, (rust, ours, ratio) in results["overhead"].items()
        ),
        "Medians of 60 turns each on one index file. The overhead is the median "
        "of the turns' ratios.",
    )
    yield table(
        "Dask's shards on sift",
        "Shards | (query, shard) pairs skipped, tight | Wide",
        ([count, *(f"{share:.1%}" for share in shares)] for count, *shares in results["shards"]),
    )


def graphs(results: Data) -> Iterator[str]:
    def cells(own: Data, peer: Data) -> Iterator[str]:
        yield from (f"{side['seconds']:.1f} ({side['recall']:.3f})" for side in (own, peer))
        yield f"{own['build']:.1f}"
        yield times(peer["seconds"], own["seconds"] + own["build"])

    yield table(
        "The graph of 15 nearest neighbours",
        "Set | knn_graph | pynndescent | qsrank's index | Ratio",
        ([name, *cells(at["qsrank"], at["peer"])] for name, at in results.items()),
        "Seconds for 200,000 rows, and the recall on 2,000 of them for a target of 0.95. The ratio "
        "counts the build of qsrank's index. pynndescent has the fewest neighbours that reach the "
        "target, and its compiling is not counted.",
    )
