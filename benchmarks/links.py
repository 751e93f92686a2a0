"""What ports and estimates are worth: the tables of docs/choosing-a-search.md.

The part `headline` runs the README's study, and writes its figure as link.png.
"""

import numpy as np
from sionna import phy
from sizes import PARTS, sized

import sionna_hcb as hcb

PANELS = sized([(8, 8), (2, 4)], [4, 4])


def gaps(channel, snr_db, **settings):
    """For each curve and SNR: dB below the SVD, and bit/s/Hz below it with two streams."""
    settings |= {"channel": channel, "snr_db": snr_db, "num_trials": sized(256, 2)}
    settings |= {"align_broadside": True, "exhaustive": False, "mode": "graph"}
    results = hcb.run_study(hcb.Study(*PANELS, **settings, sweep={"num_streams": [1, 2]}))
    table = {}
    for search in dict.fromkeys(row.search for row in results.rows):
        table[search] = [
            results.column(f"fully digital, streams={streams}", measure)
            - results.column(f"{search}, streams={streams}", measure)
            for streams, measure in ((1, "gain_db"), (2, "spectral_efficiency"))
        ]
    return table


def clusters():
    settings = {"num_pilots": sized(48, 4), "num_ports": 4, "estimate": True, "known_channel": True}
    searches = sized(["parallel-planned", "parallel-compressive"], ["planned"])
    for channel in sized(["cdl-c", "umi"], ["sv"]):
        print(f"\n| {channel} | -10 dB | 0 dB |")
        for name, (gain, rate) in gaps(channel, [-10, 0], searches=searches, **settings).items():
            cells = " | ".join(f"{a:.2f}, {b:.2f}" for a, b in zip(gain, rate, strict=True))
            print(f"| {name} | {cells} |", flush=True)


def headline():
    study = hcb.Study(
        *PANELS,
        align_broadside=True,
        channel=sized("cdl-c", "sv"),
        snr_db=[-15, -10, -5, 0, 5],
        num_trials=sized(256, 2),
        searches=["hierarchical", "parallel-planned", "parallel-compressive"],
        num_pilots=sized(48, 8),
        sweep={"num_ports": [1, 4]},
        known_channel=True,
        exhaustive=False,
    )
    labels = {
        "hierarchical, ports=1": "the paper's tree, one pair of beams",
        "parallel-planned, ports=4": "planned tree, four ports",
        "parallel-compressive": "estimate from random beams",
        "best pair": "best pair of beams",
        "fully digital": "fully digital",
    }
    results = hcb.run_study(study)
    figure = results.plot(None, ["gain_db", "spectral_efficiency"], curves=[*labels], labels=labels)
    figure.savefig("link.png")


def few_paths():
    tx, rx = (hcb.design_codebook(size) for size in sized((32, 16), (4, 4)))
    paths = hcb.SalehValenzuela(tx, rx, 3).paths(sized(500, 2))
    h, pilots = paths.matrix().numpy(), {"num_pilots": sized(32, 4), "parallel": True}
    print("\n| NMSE in dB, and dB below the SVD | 0 dB | 10 dB | 20 dB |")
    on_grid, off_grid = (hcb.SparseEstimator(tx, rx, **pilots, off_grid=b) for b in (False, True))
    cases = {"on a grid": (on_grid, h), "off the grid": (off_grid, h)}
    for degrees in sized([5, 20], [5]):
        errors = hcb.HardwareErrors(phase_std=np.radians(degrees), gain_std_db=degrees / 10)
        cases[f"errors of {degrees}° and {degrees / 10} dB"] = off_grid, errors(h).numpy()
    for name, (layer, true) in cases.items():
        estimates = (layer(true, no).h.numpy() for no in (1, 0.1, 0.01))
        cells = [
            f"{db(np.sum(np.abs(each - true) ** 2) / np.sum(np.abs(true) ** 2)):.1f}, "
            f"{gain_db(true, true) - gain_db(true, each):.2f}"
            for each in estimates
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    h = hcb.SalehValenzuela(tx, tx).matrix(sized(4000, 2)).numpy()
    found = hcb.SparseEstimator(tx, tx, parallel=True)(h, 1).h.numpy()
    print(f"The paper's channel: {gain_db(h, found):.2f} dB, of the SVD's {gain_db(h, h):.2f}")


def db(x):
    return 10 * np.log10(x)


def gain_db(h, estimate):
    """Of the mean gain along the estimate's strongest singular vectors."""
    left, _, right = np.linalg.svd(estimate)
    y = np.einsum("br,brt,bt->b", left[..., 0].conj(), h, right[:, 0].conj())
    return db(np.mean(np.abs(y) ** 2))


if __name__ == "__main__":
    phy.config.seed = 0
    parts = {part.__name__: part for part in (clusters, few_paths, headline)}
    for name in PARTS or parts:
        parts[name]()
