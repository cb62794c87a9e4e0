"""DBSCAN with scikit-learn's own neighbours and with qsrank's, at the tight radius."""

import time

import numpy as np
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline

import sets
from qsrank.sklearn import RadiusNeighborsTransformer


def main():
    arguments = sets.arguments(__doc__).parse_args()
    rows, _, radii = sets.load(arguments.folder, arguments.name)
    eps, found = radii["tight"], []
    graph = RadiusNeighborsTransformer(radius=eps, device="cpu")
    for name, model in (
        ("qsrank", make_pipeline(graph, DBSCAN(eps, metric="precomputed"))),
        ("scikit-learn", DBSCAN(eps, n_jobs=-1)),
    ):
        start = time.perf_counter()
        found.append(labels := model.fit_predict(rows))
        print(
            f"{name}: {time.perf_counter() - start:.1f} s, {labels.max() + 1} clusters, "
            f"{np.sum(labels < 0)} rows of noise",
            flush=True,
        )
    print(f"{np.sum(found[0] != found[1])} labels differ")


if __name__ == "__main__":
    main()
