"""One line of a study's results."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sionna_hcb.report.curves import Cell
from sionna_hcb.report.measures import MARKS, declared_columns


@dataclass(frozen=True)
class Row:
    """The results of one curve at one SNR, which are one line of results.csv.

    A field is None where it does not apply to the curve. Fields that end in `_low` and `_high`
    bound a 95% interval.

    Attributes:
        curve: the name of the search or reference, followed by the values of any swept settings.
        snr_db: the SNR in dB, which is infinite for no noise.
        num_pilots: the most pilots that training sent in any trial.
        num_trials: the number of trials behind BER and BLER. `min_errors` can make it less than
            `num_channels`.
        success: the share of trials in which the first pair of beams found is the best pair of the
            search's own codebooks.
        success_low: the lower bound of `success`.
        success_high: the upper bound of `success`.
        gain_loss_db: the mean loss in dB of the first pair found against that best pair.
        ber: the bit error rate. It is None only for the capacity, which sends no bits.
        ber_low: the lower bound of `ber`.
        ber_high: the upper bound of `ber`.
        spectral_efficiency: the mean rate in bit/s/Hz. With several users it is their sum.
        gain_db: 10·log10 of the mean beamforming gain of a stream. Strong trials decide that
            mean, so it hides failures, and curves are better compared by rate.
        bler: the block error rate. A block is what one stream sends in one trial.
        bler_low: the lower bound of `bler`.
        bler_high: the upper bound of `bler`.
        within_1_db: the share of trials that lose at most 1 dB against the best pair.
        net_rate: the spectral efficiency times 1 - overhead/`coherence`, in bit/s/Hz.
        num_blocked: the number of trials without a path, which no other field counts.
        num_channels: the number of trials behind every measure other than BER and BLER.
        gain_p10_db: the gain in dB that a tenth of the trials stay below, to 0.1 dB.
        search: the name of the curve's search or reference alone.
        swept: the value of each swept setting that the curve depends on.
        num_sounding_pilots: the pilots that sound the transmit ports after training, if there are
            several ports.
        nmse_db: an estimate's summed squared error over the channels' summed power, in dB.
        num_feedback_rounds: how often training waits for the receiver's answer.
        weakest_rate: the mean rate of the weakest of several users, in bit/s/Hz.
        collision_rate: the share of those users whose beam a stronger one had taken.
        further: all other columns by name, such as `spectral_efficiency_low`. Each is also an
            attribute.

    Example:
        >>> import sionna_hcb as hcb
        >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[10], num_trials=20)
        >>> row = hcb.run_study(study).rows[0]
        >>> row.curve, row.snr_db, row.num_pilots
        ('exhaustive', 10.0, 8)
        >>> row.spectral_efficiency_low < row.spectral_efficiency
        True
    """

    curve: str
    snr_db: float
    num_pilots: int | None
    num_trials: int
    success: float | None
    success_low: float | None
    success_high: float | None
    gain_loss_db: float | None
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    spectral_efficiency: float | None
    gain_db: float | None = None
    bler: float | None = None
    bler_low: float | None = None
    bler_high: float | None = None
    within_1_db: float | None = None
    net_rate: float | None = None
    num_blocked: int | None = None
    num_channels: int | None = None
    gain_p10_db: float | None = None
    search: str | None = None
    swept: dict[str, Cell] = field(default_factory=dict, hash=False)
    num_sounding_pilots: int | None = None
    nmse_db: float | None = None
    num_feedback_rounds: int | None = None
    weakest_rate: float | None = None
    collision_rate: float | None = None
    further: dict[str, float] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, cells: Mapping[str, Any]) -> "Row":
        """Return the row that has these cells.

        Args:
            cells: the value of each column, under its name. A field that is missing is None, and
                a column that is no field goes into `further`.

        Example:
            >>> row = Row.of({"curve": "mine", "snr_db": 0.0, "ber": 0.1, "steps": 3})
            >>> row.ber, row.bler, row.further
            (0.1, None, {'steps': 3})
        """
        fields: dict[str, Any] = {name: cells.get(name) for name in FIELDS}
        further = {
            name: value for name, value in cells.items() if name not in fields and value is not None
        }
        return cls(**fields, further=further)

    def cell(self, column: str) -> Any:
        """Return the row's value in any column, or None if that column does not apply to it.

        Args:
            column: the name of a field, or of an entry of `further`. "curve" and "search" hold
                text, and all others hold numbers.

        Example:
            >>> row = Row.of({"curve": "mine", "ber": 0.1, "steps": 3})
            >>> row.cell("ber"), row.cell("steps"), row.cell("nmse_db")
            (0.1, 3, None)
        """
        return getattr(self, column) if column in FIELDS else self.further.get(column)

    @property
    def marks(self) -> list[str]:
        """The advantages of a user's method that a reader must know of to compare it fairly.

        They are among "knows the channel", "any hardware" and "fully digital".

        Example:
            >>> Row.of({"curve": "mine", "knows_channel": 1}).marks
            ['knows the channel']
        """
        return [words for name, words in MARKS.items() if self.further.get(name)]

    def __getattr__(self, name: str) -> float | None:
        """Return a column that is no field, or None for a declared one that does not apply."""
        # A row that is being copied or unpickled has no fields yet, so `self.further` would
        # call this method again without end.
        further = vars(self).get("further", {})
        if name not in further and name not in declared_columns():
            raise AttributeError(f"a row has no column {name!r}")
        return further.get(name)


# The columns that every release since 0.3.0 has, in their order.
FIELDS = [each.name for each in dataclasses.fields(Row) if each.name not in ("swept", "further")]
