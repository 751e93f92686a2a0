"""Speed and memory against fair baselines. Runs all parts, or those named as arguments."""

import functools

import numpy as np
from numpy_pursuit import NumpyPursuit
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, PanelArray
from sizes import PARTS, sized
from timing import MODES, compiled, report

import sionna_hcb as hcb
from sionna_hcb.backend import ops
from sionna_hcb.beamforming import analog
from sionna_hcb.link.decoder import Decoder
from sionna_hcb.search.base import best_pair

BATCH, NO = sized(4096, 4), ops.constant(1.0)
book = functools.cache(hcb.design_codebook)
rng = np.random.default_rng(0)


def numpy_search(h, levels):
    tx = rx = 0
    for weights in levels:
        y = weights[2 * rx : 2 * rx + 2] @ h @ weights[2 * tx : 2 * tx + 2].T
        y += 0.5**0.5 * rng.standard_normal((2, 4)).view(complex)
        row, col = divmod(np.abs(y).argmax(), 2)
        tx, rx = 2 * tx + col, 2 * rx + row
    return tx, rx


def whole_trial(size, batch, num_paths=1, reference=True):
    """Draw, search and find the best pair, as a study does."""
    channel = hcb.SalehValenzuela(size, size, num_paths)
    search = hcb.HierarchicalSearch(book(size), book(size))

    def trial(no):
        paths = channel.paths(batch)
        best = best_pair(search.links(paths, no), search.tx, search.rx) if reference else ()
        return search(paths, no), best

    return compiled(trial, NO)


def numpy_wmmse(h, steps=20):
    """For rows [users, antennas] over the noise, from one start, in the span of the rows."""
    basis, triangle = np.linalg.qr(h.conj().T)
    h, identity = triangle.conj().T, np.eye(len(h))
    f = np.linalg.solve(h.conj().T @ h + len(h) * identity, h.conj().T)
    f /= np.linalg.norm(f, axis=0) * len(h) ** 0.5
    for _ in range(steps):
        heard = h @ f
        total = 1 + np.sum(np.abs(heard) ** 2, axis=1)
        receivers = heard.diagonal() / total
        weights = 1 / (1 - np.abs(heard.diagonal()) ** 2 / total)
        emphasis = weights * np.abs(receivers) ** 2
        covariance = (h.conj().T * emphasis) @ h + emphasis.sum() * identity
        f = np.linalg.solve(covariance, h.conj().T * weights * receivers)
        f /= np.linalg.norm(f)
    return basis @ f


def wmmse():
    h = hcb.SalehValenzuela(64, 1, 3, num_users=8).matrix(sized(1024, 2))
    rows = h.numpy()[:, :, 0].astype(complex)
    ours = compiled(lambda h: hcb.multi_user_weights(h, no=1.0, method="max-rate").f, h)
    report("WMMSE for eight users", {"NumPy loop": lambda: list(map(numpy_wmmse, rows)), **ours})


def tree():
    levels = [level.vectors.conj() for level in book(32).levels]
    h = hcb.SalehValenzuela(32, 32).matrix(BATCH)
    matrices = h.numpy().astype(complex)

    def loop():
        for matrix in matrices:
            numpy_search(matrix, levels)

    floor = compiled(lambda h: ops.sum(h, [1, 2]), h)[MODES[0]]
    ours = compiled(hcb.HierarchicalSearch(book(32), book(32)), h, NO)
    report(
        "Tree search on given matrices", {"NumPy loop": loop, **ours, "one pass over h": floor}, 9
    )


def trial():
    levels, n = [level.vectors.conj() for level in book(32).levels], np.arange(32)

    def loop():
        for _ in range(BATCH):
            a_rx, a_tx = np.exp(1j * np.pi * rng.uniform(-1, 1, (2, 1)) * n)
            h = np.outer(0.5**0.5 * rng.standard_normal(2).view(complex) * a_rx, a_tx)
            numpy_search(h, levels)
            np.abs(levels[-1] @ h @ levels[-1].T).argmax()

    report("Whole success trial", {"NumPy loop": loop, **whole_trial(32, BATCH)}, 9)


def ports():
    bs, ut = (PanelArray(n, n, "single", "V", "omni", 28e9) for n in (8, 4))
    a, tau = CDL("C", 100e-9, 28e9, ut, bs, "downlink")(4, sized(14, 1), 1e5)
    grid, band = (
        phy.ofdm.ResourceGrid(14, 128, 120e3),
        phy.channel.subcarrier_frequencies(128, 120e3),
    )
    search = hcb.HierarchicalSearch(book((8, 8)), book((4, 4)), num_beams=2)
    channel = hcb.BeamformedChannel(lambda *_: (a, tau), search, grid, pilot_no=0.1)
    f, w = phy.utils.complex_normal([4, 64, 2]), phy.utils.complex_normal([4, 16, 2])

    def antennas_first(a, tau):  # it is given its beams, while ours also trains them
        h = ops.einsum(
            "bmi,bmnsf->binsf", w, phy.channel.cir_to_ofdm_channel(band, a, tau)[:, 0, :, 0]
        )
        return ops.einsum("bnj,binsf->bijsf", f, h)

    def ports_first(a, tau):
        return phy.channel.cir_to_ofdm_channel(band, *channel.beamform(a, tau)[:2])

    functions = {
        f"{name}, {mode}": call
        for name, function in (("antennas first", antennas_first), ("ports first", ports_first))
        for mode, call in compiled(function, a, tau).items()
    }
    report("CDL response to beamformed frequency response, batch 4", functions, 3)


def numpy_column_updates(target, chains, bits):
    """The loop of `hybrid_weights` for one end of one channel, with as many passes."""
    step = 2 * np.pi / 2**bits

    def nearest(x):
        return np.exp(1j * step * (np.floor(np.angle(x) / step) + 0.5))

    phases, share = np.exp(1j * np.angle(target)), np.abs(target) / np.abs(target).max(axis=0)
    apart = share + 1j * np.sqrt(1 - share**2)
    f_rf = np.hstack([phases * apart, phases * apart.conj()])[:, :chains]
    turns = np.exp(1j * step * (np.arange(analog.NUM_TURNS) + 0.5) / analog.NUM_TURNS)
    for num_rounded in range(chains + 1):
        if num_rounded:
            turned = np.outer(turns, f_rf[:, num_rounded - 1])
            match = np.abs(np.sum(turned * nearest(turned).conj(), axis=1))
            f_rf[:, num_rounded - 1] = turned[match.argmax()]
        for _ in range(analog.NUM_SETTLING if num_rounded else analog.NUM_ITERATIONS):
            gram = f_rf.conj().T @ f_rf + 1e-3 * np.eye(chains)
            f_bb = np.linalg.solve(gram, f_rf.conj().T @ target)
            wanted, gram = target @ f_bb.conj().T, f_bb @ f_bb.conj().T
            for k in range(chains):
                fit = wanted[:, k] - f_rf @ gram[:, k] + f_rf[:, k] * gram[k, k]
                f_rf[:, k] = nearest(fit) if k < num_rounded else fit / np.abs(fit)
    return np.linalg.qr(f_rf)[0]


def weights():
    h = hcb.SalehValenzuela(64, 16, 8).matrix(sized(1024, 2))
    matrices = h.numpy().astype(complex)

    def loop():
        for matrix in matrices:
            f = numpy_column_updates(np.linalg.svd(matrix, False)[2][:2].conj().T, 4, 6)
            w = numpy_column_updates(np.linalg.svd(matrix @ f, False)[0][:, :2], 4, 6)
            np.linalg.svd(w.conj().T @ matrix @ f)

    ours = compiled(lambda h: hcb.hybrid_weights(h, 2, 4), h)
    report("hybrid_weights at 64×16, 2 streams on 4 chains", {"NumPy loop": loop, **ours}, 1)


def estimator():
    for tx, rx, paths, subcarriers, pilots, batch in sized(
        [(32, 16, 3, 1, 32, 1024), (64, 8, 8, 8, 48, 64)], [(4, 4, 1, 2, 4, 2)]
    ):
        a, tau = hcb.SalehValenzuela(tx, rx, paths, max_delay=1)(batch)
        h = phy.channel.cir_to_ofdm_channel(ops.cast(ops.arange(subcarriers), ops.float32), a, tau)
        matrices = hcb.channel_matrices(h).numpy()[:, 0].astype(complex)
        layer = hcb.SparseEstimator(book(tx), book(rx), num_pilots=pilots, parallel=True)
        one_link = NumpyPursuit(layer._sent.numpy() / tx**0.5, layer._heard_on.numpy())

        def loop(matrices=matrices, one_link=one_link):
            return np.array([one_link(matrix, 0.1, rng) for matrix in matrices])

        ours = hcb.channel_matrices(layer(h, 0.1).h).numpy()[:, 0]
        theirs, ours = (10 * np.log10(np.mean(np.abs(x - matrices) ** 2)) for x in (loop(), ours))
        functions = {"NumPy loop": loop, **compiled(layer, h, NO / 10)}
        functions["four times the batch"] = compiled(layer, ops.concat(4 * [h], 0), NO / 10)[
            MODES[0]
        ]
        title = f"SparseEstimator at {tx}×{rx}, {subcarriers} subcarriers, batch {batch}"
        report(f"{title}; NMSE {ours:.1f} dB, the loop's {theirs:.1f}", functions, 1)


def decoder():
    encoder, count = phy.fec.ldpc.LDPC5GEncoder(*sized((1152, 2304), (32, 64))), sized(256, 2)
    x = 2 * encoder(phy.mapping.BinarySource()([count, encoder.k])) - 1
    decoders = {"20 iterations": phy.fec.ldpc.LDPC5GDecoder(encoder), "ours": Decoder(encoder)}
    for ebno_db in sized([0, 2, 6], [0]):
        variance = 10 ** (-ebno_db / 10)
        llr = 2 * (x + variance**0.5 * ops.normal(x.shape, x.dtype)) / variance
        functions = {name: compiled(each, llr)[MODES[-1]] for name, each in decoders.items()}
        report(f"LDPC at rate 1/2, {count} blocks at an Eb/N0 of {ebno_db} dB", functions, 1)


def codebook():
    for size in sized((32, 256), [4]):
        every = lambda *args: hcb.ps_icd(*args), lambda *args: hcb.fs_altmin(*args)  # own methods
        functions = {
            "every codeword": functools.partial(hcb.design_codebook, size, *every),
            "with symmetry": functools.partial(hcb.design_codebook, size),
        }
        report(f"Default codebook, N = {size}", functions, 3 if size == 32 else 0)


def growth():
    sizes = {"32 antennas": (32, 1024), "320 antennas": (320, 1024), "1024 antennas": (1024, 1024)}
    sizes["ten times the batch"] = (32, 10240)
    sizes = sized(sizes, {"tiny": (4, 4)})
    for title, options in (("draw and search", {"reference": False}), ("with the best pair", {})):
        report(
            f"Growth, {title}",
            {name: whole_trial(*size, **options)[MODES[-1]] for name, size in sizes.items()},
            3,
        )
    table = {f"{n} antennas": whole_trial(n, 256, 3)[MODES[-1]] for n in sized((32, 1024), [4])}
    report("Growth, three paths with the best pair, batch 256", table, 1)

    def study(num_trials):
        return lambda: hcb.run_study(hcb.Study(snr_db=[0], num_trials=num_trials, exhaustive=False))

    report(
        "Growth of a study",
        {f"{n:,} trials": study(n) for n in sized((100_000, 1_000_000), [4])},
        0,
    )


def modes():
    paths = hcb.SalehValenzuela(32, 32).paths(sized(1024, 2))
    few, tree = (
        hcb.Multipath(*(part[:32] for part in paths)),
        hcb.HierarchicalSearch(book(32), book(32)),
    )
    beams, x = tree(paths, NO), phy.utils.complex_normal([len(paths.gain), 64, 32])
    trainable = hcb.TrainableCodebook(book(32))
    calls = {
        "PhaseQuantizer": (hcb.PhaseQuantizer(), ops.real(x)),
        "HybridPrecoder": (hcb.HybridPrecoder(book(32)), x[..., :1], beams),
        "HybridCombiner": (hcb.HybridCombiner(book(32)), x, beams),
        "ExhaustiveSearch": (hcb.ExhaustiveSearch(book(32), book(32)), paths, NO),
        "AdaptiveSearch": (hcb.AdaptiveSearch(book(32), book(32)), few, NO),
        "TrainableCodebook": (trainable, x),
        "SoftSearch": (hcb.SoftSearch(trainable, book(32)), paths, NO),
        "HybridLink": (hcb.HybridLink(hcb.SalehValenzuela(32, 32), tree), len(x), NO),
    }
    for name, call in calls.items():
        report(name, compiled(*call))


if __name__ == "__main__":
    phy.config.seed = 0
    every = tree, trial, ports, weights, wmmse, estimator, decoder, codebook, growth, modes
    parts = {part.__name__: part for part in every}
    for name in PARTS or parts:
        parts[name]()
