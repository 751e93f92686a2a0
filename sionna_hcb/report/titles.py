"""A study in words, from its record. Release 0.1.0 recorded fewer settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb.report.counts import Row


def title(record: dict[str, Any], rows: Sequence[Row]) -> str:
    settings = record["settings"]
    channel = record.get("source", settings["channel"]).partition(", run ")[0].partition(" as [")[0]
    channel += f" with {settings['num_paths']} paths" * (settings["num_paths"] > 1)
    channel += " uplink" * settings.get("uplink", False)
    counts, blocked = (
        [row.num_channels or row.num_trials for row in rows],
        max(row.num_blocked or 0 for row in rows),
    )
    trials = "up to " * (min(counts) < max(counts)) + f"{max(counts):,} trials"
    trials += f", {blocked:,} blocked left out" * bool(blocked)
    arrays = f"{_size(settings['tx'])} → {_size(settings['rx'])} elements"
    hardware = "; ".join(filter(None, [_design(settings), _link(settings)]))
    return f"{arrays}, {channel}, {trials}\n{hardware}"


def _link(settings: dict[str, Any]) -> str:
    qam, rate, streams = settings.get("qam") or 4, settings.get("coderate"), settings["num_streams"]
    words = "QPSK" if qam == 4 else f"{qam}-QAM"
    words = f"{words}, LDPC rate {rate:.3g}" if rate else f"uncoded {words}"
    words += ", OFDM" * settings.get("resource_grid", False)
    return (
        words + f", {streams} streams" * (streams > 1) + ", perfect CSI" * settings["perfect_csi"]
    )


def _design(settings: dict[str, Any]) -> str:
    """What all designs have in common, with the receiver's after a slash where it differs."""
    shown = {"ideal": "{}", "practical": "{}", "num_rf_chains": "{} chains", "num_bits": "{} bits"}
    shown["oversampling"] = "{}× oversampled"
    words = []
    for key, form in shown.items():
        pairs = {(d["tx"].get(key), d["rx"].get(key)) for d in settings.get("designs", [settings])}
        values = [str(value) for value in dict.fromkeys(pairs.pop()) if value not in (None, "none")]
        if values and not pairs:
            words.append(form.format("/".join(values)))
    return ", ".join(words + ["sub-connected"] * ("blocks" in settings["tx"]))


def _size(end: dict[str, Any]) -> str:
    if "rows" not in end:
        return str(end["num_elements"])
    rows, cols = np.multiply((end["rows"], end["cols"]), end.get("blocks", 1))
    return f"{rows}×{cols}" if rows > 1 else str(cols)
