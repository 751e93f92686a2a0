"""A study's results as a table in the terminal."""

from typing import TYPE_CHECKING, Any

from sionna_hcb.cli.text import print_table

if TYPE_CHECKING:
    from sionna_hcb.report.results import Results

# heading: the field of a row, and its format
COLUMNS = {
    "pilots": ("num_pilots", "d"),
    "sounding": ("num_sounding_pilots", "d"),
    "rounds": ("num_feedback_rounds", "d"),
    "success": ("success", ".3f"),
    "95%": ("success_low", ".3f"),
    "dB of mean gain": ("gain_db", "7.2f"),
    "worst 10%": ("gain_p10_db", "6.1f"),
    "loss dB": ("gain_loss_db", "5.2f"),
    "BER": ("ber", ".2e"),
    "b/s/Hz": ("spectral_efficiency", ".3g"),
    "rate 95%": ("spectral_efficiency_low", ".4g"),
    "weakest": ("weakest_rate", ".3g"),
    "collided": ("collision_rate", ".3f"),
    "BLER": ("bler", ".2e"),
    "net b/s/Hz": ("net_rate", ".3g"),
    "NMSE dB": ("nmse_db", "6.1f"),
}


def print_results(results: "Results") -> None:
    settings = results.record["settings"]
    columns = {
        heading: (field, form)
        for heading, (field, form) in COLUMNS.items()
        if any(getattr(row, field) is not None for row in results.rows)
    }
    if not (settings["qam"] or settings["coderate"]):
        del columns["BLER"]
    rows: list[list[Any]] = [["curve", "SNR", *columns]]
    for row in results.rows:
        cells = {
            heading: "" if (value := getattr(row, field)) is None else format(value, form)
            for heading, (field, form) in columns.items()
        }
        if row.success_high is not None:
            cells["95%"] += f"-{row.success_high:.3f}"
        if row.spectral_efficiency_high is not None:
            cells["rate 95%"] += f"-{row.spectral_efficiency_high:.4g}"
        rows.append([row.curve, f"{row.snr_db:5g}", *cells.values()])
    print_table(rows, results.title)
    print(
        "A mean gain hides failures, so compare by b/s/Hz. A tenth of the trials stay below the "
        'gain in dB under "worst 10%".'
    )
    if results.best_is_greedy:
        print('With several beams "best pair" takes paths greedily, so it is no bound.')
