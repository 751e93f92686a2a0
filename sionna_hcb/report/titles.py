"""A study in words, from its record. Release 0.1.0 recorded fewer settings."""

import re
from collections.abc import Sequence

import numpy as np

from sionna_hcb.report.curves import JsonObject
from sionna_hcb.report.row import Row

# The settings of a design that a title names, and the form of each.
DESIGN_WORDS = {
    "ideal": "{}",
    "practical": "{}",
    "num_rf_chains": "{} chains",
    "num_bits": "{} bits",
    "oversampling": "{}× oversampled",
}


def title(record: JsonObject, rows: Sequence[Row]) -> str:
    """Return two lines: the arrays, the channel and the trials, and then the design and the link.

    Swept settings other than the arrays are left to the legend and the axes.
    """
    settings = record["settings"]
    swept = settings.get("sweep", {})
    tx = _array(settings, "tx")
    rx = _array(settings, "rx")
    fixed = {name: value for name, value in settings.items() if name not in swept}
    first = [f"{tx} → {rx} elements", _channel(record, fixed), _trials(rows)]
    second = [_design(settings), _link(fixed), ", ".join(record.get("notes", ()))]
    return ", ".join(filter(None, first)) + "\n" + "; ".join(filter(None, second))


def _array(settings: JsonObject, end: str) -> str:
    """Return the size of the array at "tx" or "rx", or its swept sizes with slashes between."""
    swept = settings.get("sweep", {})
    if end in swept:
        return "/".join(map(str, swept[end])).replace("x", "×")
    return _size(settings[end])


def _channel(record: JsonObject, settings: JsonObject) -> str:
    """Return the channel in words, such as "saleh-valenzuela with 3 paths"."""
    words = []
    if "channel" in settings:
        channel: str = settings["channel"]
        name = record.get("source", channel)
        # Leave out what follows the name: the run, the digest, or the axes of a file.
        words.append(re.split(r", run |, digest | as \[", name)[0])
    if settings.get("num_paths", 1) > 1:
        words.append(f"with {settings['num_paths']} paths")
    name_and_paths = " ".join(words)
    direction = "uplink" if settings.get("uplink") else ""
    return ", ".join(filter(None, [name_and_paths, direction]))


def _trials(rows: Sequence[Row]) -> str:
    """Return in words how many trials the rows count, and how many were blocked."""
    counts = [row.num_channels or row.num_trials for row in rows]
    words = f"{max(counts):,} trials"
    if min(counts) != max(counts):
        words = f"up to {words}"
    blocked = max(row.num_blocked or 0 for row in rows)
    return f"{words}, {blocked:,} blocked left out" if blocked else words


def _link(settings: JsonObject) -> str:
    """Return the modulation, the code, the streams and the precoder in words."""
    swept = settings.get("sweep", {})
    words = []
    if "qam" not in swept:
        words.append("QPSK" if settings.get("qam") in (None, 4) else f"{settings['qam']}-QAM")
    if settings.get("coderate"):
        words.append(f"LDPC rate {settings['coderate']:.3g}")
    elif "coderate" not in swept:
        words = [" ".join(["uncoded", *words])]
    if settings.get("resource_grid"):
        words.append("OFDM")
    if settings.get("num_streams", 1) > 1:
        words.append(f"{settings['num_streams']} streams")
    has_users = settings.get("num_users", 1) > 1 or "num_users" in swept
    if has_users and "precoder" not in swept:
        words.append(_precoder(settings))
    if settings.get("perfect_csi"):
        words.append("perfect CSI")
    return ", ".join(words)


def _precoder(settings: JsonObject) -> str:
    """Return how several users are separated. In the uplink, a precoder only sets their powers."""
    name = settings.get("precoder", "rzf")
    if not settings.get("uplink"):
        return f"{name} precoder"
    powers = "equal" if name == "rzf" else name
    return f"LMMSE with {powers} powers"


def _design(settings: JsonObject) -> str:
    """Return in words what all designs have in common.

    Where the receiver's value differs from the transmitter's, it follows after an arrow.
    """
    designs = settings.get("designs", [settings])
    words = []
    for key, form in DESIGN_WORDS.items():
        pairs = {(design["tx"].get(key), design["rx"].get(key)) for design in designs}
        if len(pairs) > 1:
            continue
        tx, rx = pairs.pop()
        distinct = [tx] if tx == rx else [tx, rx]
        values = [str(value) for value in distinct if value not in (None, "none")]
        if values:
            words.append(form.format(" → ".join(values)))
    if all("blocks" in design["tx"] for design in designs):
        words.append("sub-connected")
    return ", ".join(words)


def _size(end: JsonObject) -> str:
    """Return the size of one end's array in words, such as "4×8 dual-polarised"."""
    if "rows" in end:
        # A sub-connected array records the size of one block, and the blocks along each axis.
        rows, cols = np.multiply((end["rows"], end["cols"]), end.get("blocks", 1))
        size = f"{rows}×{cols}" if rows > 1 else str(cols)
        polarizations = end["num_polarizations"]
    else:
        size = str(end["num_elements"])
        polarizations = end["num_subarrays"]
    if end.get("num_panels", 1) > 1:
        size = f"{end['num_panels']} panels of {size}"
    return f"{size} dual-polarised" if polarizations == 2 else size
