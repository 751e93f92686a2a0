"""The figure and tables of docs/searches-compared.md. It writes searches.png."""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy
from sizes import PARTS, TINY, sized

import sionna_hcb as hcb

# The searches of the figure.
DRAWN = {
    "hierarchical": {"label": "tree", "color": "C0", "marker": "o"},
    "adaptive": {"label": "adaptive", "color": "C1", "marker": "s"},
    "parallel-planned": {"label": "tree, four chains", "color": "C2", "marker": "D"},
    "parallel-adaptive": {"label": "adaptive, four chains", "color": "C3", "marker": "^"},
    "exhaustive": {"label": "exhaustive", "color": "k", "marker": "x"},
}


def run(column, *arrays, **settings):
    """Print one column of a study, and return the results and the searches' names."""
    if TINY:
        arrays, searches = (2, 2), settings["searches"][:1]
        settings |= {"num_trials": 2, "mode": "graph", "searches": searches}
    results = hcb.run_study(hcb.Study(*arrays, **settings))
    print(f"\n{results.title}: {column} at {settings['snr_db']} dB")
    for curve in (curves := results.curves[:-2]):
        values = " | ".join(f"{value:.3f}" for value in results.column(curve, column))
        print(f"| {curve} | {results.column(curve, 'num_pilots')[0]:.0f} | {values} |", flush=True)
    return results, curves


def one_path():
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    searches = ["hierarchical", "hierarchical:2", "noncoherent", "adaptive", "parallel-planned:12"]
    searches += ["parallel-planned", "parallel-noncoherent", "parallel-adaptive"]
    snrs = [-10, -5, 0, 5, 10, np.inf]
    results, curves = run("success", searches=searches, snr_db=snrs, num_trials=4096)
    for curve, style in DRAWN.items():
        if curve in curves:
            left.plot(snrs[:-1], results.column(curve, "success")[:-1], **style)
    left.set(xlabel="SNR per antenna (dB)", ylabel="Success rate", ylim=(0, 1))

    budgets = {"planned": (20, 28, 40, 68), "parallel-planned": (10, 14, 20, 40, 68)}
    budgets |= {"adaptive": (12, 20, 40), "parallel-adaptive": (8, 12, 20)}
    searches = [f"{kind}:{n}" for kind, each in budgets.items() for n in each]
    results, curves = run("success", searches=searches, snr_db=[0], num_trials=2048)
    for kind, style in DRAWN.items():
        searched = "planned" if kind == "hierarchical" else kind  # the tree with a budget
        rows = [row for row in results.rows if row.curve.startswith(searched)]
        right.semilogx([row.num_pilots for row in rows], [row.success for row in rows], **style)
    right.set(xlabel="Pilots, at 0 dB")
    for ax in (left, right):
        ax.grid(alpha=0.3)
    figure.legend(handles=left.lines, loc="outside lower center", ncols=len(DRAWN))
    plt.savefig("searches.png")


def multipath():
    searches = ["hierarchical", "hierarchical:2", "adaptive:28", "parallel-planned:28"]
    common = {"searches": searches, "exhaustive": False, "snr_db": [0, np.inf], "num_trials": 2048}
    for channel in ({"num_paths": 3}, {"channel": "cdl-c"}, {"channel": "umi"}):
        run("gain_loss_db", 32, 8, **common, **channel)


def broadside():
    """What oversampling gains between two UPAs, for docs/arrays-and-codebooks.md."""
    for oversampling in (1, 4):
        shapes = sized([(8, 8), (4, 4)], [2, 2])
        tx, rx = (hcb.design_codebook(shape, oversampling=oversampling) for shape in shapes)
        phy.config.seed = 0
        h = hcb.SalehValenzuela(tx, rx).matrix(sized(2000, 2)).numpy()
        h[0] = 1
        found = hcb.HierarchicalSearch(tx, rx)(h, 0)
        v = tx.levels[-1].vectors[found.tx_beam[:, 0]]
        w = rx.levels[-1].vectors[found.rx_beam[:, 0]]
        gain = np.abs(np.einsum("br,brt,bt->b", w.conj(), h, v.conj()))
        lost = 20 * np.log10(np.linalg.norm(h, axis=(1, 2)) / gain)
        print(
            f"{oversampling}×: {lost[0]:.2f} dB lost on broadside, {lost[1:].mean():.2f} at random"
        )


def sector():
    """The table of docs/arrays-and-codebooks.md."""
    panel = sized((4, 8), 2)
    angles = {"azimuth": np.radians([-60, 60]), "zenith": np.radians([88, 130])}
    books = {
        "paper": hcb.design_codebook(panel),
        "aligned": hcb.design_codebook(panel, align_broadside=True),
        "sector": hcb.design_codebook(panel, **angles),
        "sector, 2×": hcb.design_codebook(panel, **angles, oversampling=2),
    }
    options = {
        "snr_db": [-10, 0],
        "exhaustive": False,
        "num_trials": sized(2000, 2),
        "mode": "graph",
    }
    results = hcb.run_study(hcb.Study(books, 4, channel="umi", **options))
    for row in results.rows[:-2]:
        scores = f"{row.success:.3f} | {row.gain_db:.1f}"
        print(f"| {row.curve} | {row.snr_db} | {row.num_pilots} | {scores} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (one_path, multipath, broadside, sector)}
    for name in PARTS or parts:
        parts[name]()
