"""The benchmark sets: NAME.base.npy, NAME.query.npy, and NAME.json with the radii."""

import argparse
import json
from pathlib import Path

import numpy as np


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="the folder of the sets")
    parser.add_argument("name", help="fashion, sift or gloss")
    return parser


def load(folder, name):
    """The rows, the queries, and the radii by name."""
    facts = json.loads((folder / f"{name}.json").read_text())
    rows, queries = (np.load(folder / f"{name}.{part}.npy") for part in ("base", "query"))
    return rows, queries, {width: facts[width] for width in ("tight", "wide")}
