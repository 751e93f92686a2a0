"""The tables of docs/known-channel.md on raising the rate and on several users."""

import time

import numpy as np
from sionna import phy
from sizes import PARTS, sized

import sionna_hcb as hcb


def max_rate():
    clusters = {"num_rays": 10, "angular_spread": np.radians(10), "uniform_in": "angle"}
    arrays = sized([(12, 12), (6, 6)], [6, 6])
    h = hcb.SalehValenzuela(*arrays, 5, **clusters).matrix(sized(200, 2))
    digital = hcb.spectral_efficiency(h, 1, 3).numpy().mean()
    print("| Sub-connected, chains, bits | Default | max-rate | Time ratio |")
    cases = [(True, 3, None), (True, 3, 2), (True, 3, 1), (True, 6, None)]
    for sub, chains, bits in sized([*cases, (False, 3, 2), (False, 3, 1)], cases[:1]):
        gaps, seconds = [], []
        for options in ({}, {"method": "max-rate", "no": 1}):
            began = time.perf_counter()
            found = hcb.hybrid_weights(h, 3, chains, bits, sub_connected=sub, **options)
            seconds.append(time.perf_counter() - began)
            gaps.append(
                f"{digital - hcb.achievable_rate(h, found.f, found.w, 1).numpy().mean():.2f}"
            )
        print(f"| {sub}, {chains}, {bits} | {' | '.join(gaps)} | {seconds[1] / seconds[0]:.1f} |")


def users():
    model = hcb.SalehValenzuela(sized(128, 8), 1, 10, uniform_in="angle")
    h = model.matrix(4 * sized(1000, 2)).numpy().reshape(-1, 4, 1, model.tx_array.num_ant)
    digital = hcb.sum_rate(h, hcb.multi_user_weights(h), 1).numpy().mean()
    print(f"Fully digital zero forcing: {digital:.2f}")
    for bits in sized([None, 2, 1], [2]):
        rate = hcb.sum_rate(h, hcb.multi_user_weights(h, 4, bits), 1).numpy().mean()
        print(f"| {bits} bits | {digital - rate:.2f} |")


if __name__ == "__main__":
    phy.config.seed = 0
    parts = {part.__name__: part for part in (max_rate, users)}
    for name in PARTS or parts:
        parts[name]()
