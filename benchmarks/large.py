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


def delays():
    angle, offsets = np.radians([45, 45]), np.linspace(-5e9, 5e9, 64)
    wide = {"carrier_frequency": 140e9, "squint": True}
    models = {
        "one path at 45°": (hcb.SalehValenzuela(sized(256, 16), 1, tx_azimuth=angle, **wide), 1, 1),
        "three paths, two streams on four chains": (
            hcb.SalehValenzuela(sized(256, 16), 16, 3, **wide),
            2,
            4,
        ),
    }
    for name, (model, streams, chains) in models.items():
        a, tau = (x.numpy()[:, 0, :, 0] for x in model(sized(40, 2)))
        h = np.einsum("brtp,brtpf->bfrt", a[..., 0], np.exp(-2j * np.pi * tau[..., None] * offsets))
        best, cells = np.sum(np.linalg.svd(h, compute_uv=False)[..., :streams] ** 2) / streams, []
        for count in (1, 8, 16):
            lines = {"num_delays": count, "frequencies": offsets, "carrier_frequency": 140e9}
            found = hcb.hybrid_weights(h, streams, chains, **lines)
            through = found.w.numpy().conj().swapaxes(-1, -2) @ h @ found.f.numpy()
            cells.append(f"{db(best / np.sum(np.abs(through) ** 2)):.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    phy.config.seed = 0
    parts = {part.__name__: part for part in (near_tree, near_estimate, delays)}
    for name in PARTS or parts:
        parts[name]()
