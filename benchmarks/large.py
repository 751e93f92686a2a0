"""The tables of docs/large-arrays.md: a row of 256 in the near field, and over a wide band."""

import time

import numpy as np
from sionna import phy
from sizes import PARTS, sized

import sionna_hcb as hcb

SIZE, SECTOR = sized(256, 20), {"azimuth": np.radians([-60, 60])}
DEPTH = {"distance": (3, 30), "carrier_frequency": 28e9}


def db(x):
    return 10 * np.log10(x)


def near_tree():
    began, near = time.perf_counter(), hcb.design_codebook(SIZE, **SECTOR, **DEPTH)
    print(f"{near.levels[-1].num_beams} narrow beams in {time.perf_counter() - began:.0f} s")
    far, one = hcb.design_codebook(SIZE, "deact", None, oversampling=2), hcb.design_codebook(1)
    h = hcb.SalehValenzuela(near, one).paths(sized(2000, 2)).tx_response.numpy()  # of unit gain
    searches = {
        "far-field sweep": hcb.ExhaustiveSearch(far, one),
        "tree": hcb.HierarchicalSearch(near, one),
        "planned tree": hcb.HierarchicalSearch(near, one, num_pilots=64),
    }
    for name, search in searches.items():
        beams = (
            search.tx_codebook.levels[-1].vectors[search(h, no).tx_beam[:, 0]] for no in (0, 1)
        )
        lost = [np.mean(db(SIZE / np.abs(np.sum(h[:, 0] * v.conj(), 1)) ** 2)) for v in beams]
        print(f"| {name} | {search.num_pilots} | {lost[0]:.2f} | {lost[1]:.2f} |", flush=True)


def near_estimate():
    near, one = hcb.design_codebook(SIZE, **SECTOR, **DEPTH), hcb.design_codebook(1)
    h = hcb.SalehValenzuela(one, near, 3).matrix(sized(100, 2)).numpy()
    for name, book in {
        "plane": hcb.design_codebook(SIZE, "deact", None, **SECTOR),
        "spherical": near,
    }.items():
        found = hcb.SparseEstimator(one, book, num_pilots=sized(64, 4), parallel=True)(h, 0.1)
        nmse = np.sum(np.abs(found.h.numpy() - h) ** 2) / np.sum(np.abs(h) ** 2)
        print(f"| NMSE with {name} waves | {db(nmse):.1f} |", flush=True)


if __name__ == "__main__":
    phy.config.seed = 0
    parts = {part.__name__: part for part in (near_tree, near_estimate)}
    for name in PARTS or parts:
        parts[name]()
