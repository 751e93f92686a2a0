"""What is past a limit is refused before any codebook is designed."""

import pytest

import sionna_hcb as hcb
from sionna_hcb.cli import main
from sionna_hcb.study import designs

LONG_LIST = ",".join(map(str, range(1, 400)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tx 4096 --rx 4096 --search compressive", "antennas of tx (--tx)=4096"),
        ("--tx 8 --rx 8,2048 --search adaptive", "at most 1024"),
        ("--tx 2048 --rx 2 --estimate", "the estimate of hierarchical"),
        ("--tx 32x32 --rx 32x32 --bandwidth 1e6 --search compressive", "pairs of directions"),
        ("--tx 1024 --rx 1024 --ports 4", "--no-exhaustive"),
        ("--tx 1024 --rx 4096 --oversampling 16", "a codebook holds at most"),
        ("--tx 4096 --users 5", "num_users=5"),
        ("--tx 4096 --streams 5", "num_streams=5"),
        ("--tx 4096 --ports 1,5", "num_ports=5"),
        (f"--tx {LONG_LIST}", "1 to 256"),
        ("--distance 0.001:1e9", "above 0 and up to 1e+06"),
    ],
    ids=lambda text: text[:40],
)
def test_a_study_past_a_limit(flags, message, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(designs, "design_codebook", None)
    assert main(["study", *flags.split(), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_blocks_of_a_large_array_are_within_the_estimators_limit():
    assert hcb.Study(4096, 4, sub_connected=True, searches=["compressive"]).trials
