"""The tables of docs/choosing-a-design.md: what each method gains and costs, at 32 antennas."""

import time

import numpy as np
from sionna import phy
from sizes import sized

import sionna_hcb as hcb

SIZE, LOBE = sized(32, 4), (-1, 0)
STEPS = ("fs-altmin", "exact-altmin", "pattern-fit")
DESIGNS = [
    *(("ps-icd", step, chains, bits) for chains in (4, 2, 1) for bits in (6, 2) for step in STEPS),
    ("flat-top", "fs-altmin", 4, 6),
    *(
        (ideal, None, 4, 6)
        for ideal in ("ps-icd", "flat-top", "ps-dft", "bmw-ss", "ls-icd", "deact")
    ),
]


def success_and_cost():
    phy.config.seed, unit = 0, None
    paths = hcb.SalehValenzuela(SIZE, SIZE).paths(sized(100_000, 4))
    print("| Ideal | Practical | Chains | Bits | Success at 0 dB | 10 dB | Design time |")
    for ideal, practical, chains, bits in sized(DESIGNS, DESIGNS[::5]):
        start = time.perf_counter()
        book = hcb.design_codebook(SIZE, ideal, practical, num_rf_chains=chains, num_bits=bits)
        seconds = time.perf_counter() - start
        unit = unit or seconds
        best, search = (
            hcb.ExhaustiveSearch(book, book)(paths, 0),
            hcb.HierarchicalSearch(book, book),
        )
        rates = " | ".join(
            f"{np.equal(search(paths, no), best).all(0).mean():.3f}" for no in (1, 0.1)
        )
        print(
            f"| {ideal} | {practical} | {chains} | {bits} | {rates} | {seconds / unit:.2g}× |",
            flush=True,
        )
    print(f"The first design took {unit:.2f} s.")


def deviations():
    print("\n| Chains | Bits | fs_altmin | exact_altmin |")
    ideals = {seed: hcb.ps_icd(SIZE, LOBE, seed=seed) for seed in range(sized(9, 1))}
    for chains, bits in ((2, 6), (4, 6), (6, 4), (6, 2)):
        fast, exact = (
            np.median([hcb.deviation(v, step(v, chains, bits, seed=s)) for s, v in ideals.items()])
            for step in (hcb.fs_altmin, hcb.exact_altmin)
        )
        print(f"| {chains} | {bits} | {fast:.2g} | {exact:.2g} |", flush=True)


if __name__ == "__main__":
    success_and_cost()
    deviations()
