"""The benchmark of Jiang, Sohrabi and Yu (arXiv:2305.07130), for docs/searches-compared.md.

Rows of 64 and 32 antennas, three paths within ±60°, 0 dB. The score is the mean gain in dB.
"""

import warnings

import numpy as np
from sionna import phy
from sizes import sized

import sionna_hcb as hcb

phy.config.seed = 0
warnings.filterwarnings("ignore", "num_pilots=.* stops at wide beams")
design = {"azimuth": np.radians([-60, 60]), "oversampling": 4}
tx = hcb.design_codebook(sized(64, 2), **design)
h = hcb.SalehValenzuela(tx, rx := hcb.design_codebook(sized(32, 2), **design), 3).matrix(
    sized(4000, 2)
)
h = h.numpy()
one_chain = hcb.design_codebook(rx.num_ant, practical="pattern-fit", chains_per_beam=1, **design)


def score(search):
    found = search(h, 1.0)
    v = search.tx_codebook.levels[-1].vectors[found.tx_beam[:, 0]]
    w = search.rx_codebook.levels[-1].vectors[found.rx_beam[:, 0]]
    return 10 * np.log10(np.mean(np.abs(np.einsum("br,brt,bt->b", w.conj(), h, v.conj())) ** 2))


print(f"SVD: {10 * np.log10(np.mean(np.linalg.norm(h, 2, (1, 2)) ** 2)):.2f} dB")
print("| Pilots | 8 | 12 | 20 |")
for kind in (hcb.HierarchicalSearch, hcb.AdaptiveSearch):
    for book, parallel in ((rx, False), (one_chain, True)):
        scores = [
            score(kind(tx, book, num_pilots=n, parallel=parallel)) for n in sized([8, 12, 20], [8])
        ]
        print(
            f"| {kind.__name__}, {parallel=} |", " | ".join(f"{s:.2f}" for s in scores), flush=True
        )
