"""A study in words, from its record. Release 0.1.0 recorded fewer settings."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb.report.row import Row


def title(record: dict[str, Any], rows: Sequence[Row]) -> str:
    """What is swept is left to the legend and the axes, but for the arrays."""
    settings = record["settings"]
    swept = settings.get("sweep", {})
    tx, rx = (
        "/".join(map(str, swept[end])).replace("x", "×") if end in swept else _size(settings[end])
        for end in ("tx", "rx")
    )
    fixed = {name: value for name, value in settings.items() if name not in swept}
    first = [f"{tx} → {rx} elements", _channel(record, fixed), _trials(rows)]
    second = [_design(settings), _link(fixed), ", ".join(record.get("notes", ()))]
    return ", ".join(filter(None, first)) + "\n" + "; ".join(filter(None, second))


def _channel(record: dict[str, Any], settings: dict[str, Any]) -> str:
    words = []
    if "channel" in settings:
        name = record.get("source", settings["channel"])
        words.append(re.split(r", run |, digest | as \[", name)[0])
    if settings.get("num_paths", 1) > 1:
        words.append(f"with {settings['num_paths']} paths")
    if settings.get("uplink"):
        words.append("uplink")
    return " ".join(words)


def _trials(rows: Sequence[Row]) -> str:
    counts = [row.num_channels or row.num_trials for row in rows]
    words = (
        f"{max(counts):,} trials" if min(counts) == max(counts) else f"up to {max(counts):,} trials"
    )
    blocked = max(row.num_blocked or 0 for row in rows)
    return f"{words}, {blocked:,} blocked left out" if blocked else words


def _link(settings: dict[str, Any]) -> str:
    words = []
    if "qam" not in settings.get("sweep", {}):
        words.append("QPSK" if settings.get("qam") in (None, 4) else f"{settings['qam']}-QAM")
    if settings.get("coderate"):
        words.append(f"LDPC rate {settings['coderate']:.3g}")
    elif "coderate" not in settings.get("sweep", {}):
        words = [" ".join(["uncoded", *words])]
    if settings.get("resource_grid"):
        words.append("OFDM")
    if settings.get("num_streams", 1) > 1:
        words.append(f"{settings['num_streams']} streams")
    has_users = settings.get("num_users", 1) > 1 or "num_users" in settings.get("sweep", {})
    if has_users and "precoder" not in settings.get("sweep", {}):
        words.append(f"{settings.get('precoder', 'rzf')} precoder")
    if settings.get("perfect_csi"):
        words.append("perfect CSI")
    return ", ".join(words)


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
    if all("blocks" in design["tx"] for design in settings.get("designs", [settings])):
        words.append("sub-connected")
    return ", ".join(words)


def _size(end: dict[str, Any]) -> str:
    if "rows" in end:
        rows, cols = np.multiply((end["rows"], end["cols"]), end.get("blocks", 1))
        size = f"{rows}×{cols}" if rows > 1 else str(cols)
        polarizations = end["num_polarizations"]
    else:
        size = str(end["num_elements"])
        polarizations = end["num_subarrays"]
    if end.get("num_panels", 1) > 1:
        size = f"{end['num_panels']} panels of {size}"
    return f"{size} dual-polarised" if polarizations == 2 else size
