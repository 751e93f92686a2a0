"""A results.csv that a spreadsheet saved again."""

import re
import shutil

import pytest

import sionna_hcb as hcb

from helpers import ROOT

SAVED = ROOT / "tests/fixtures/study_v1"
TEXT = (SAVED / "results.csv").read_text()
HEADER, FIRST, *OTHERS = TEXT.splitlines()
TRIALS = f",{hcb.load_results(SAVED).rows[0].num_trials},"


def load(folder, content):
    shutil.copyfile(SAVED / "study.json", folder / "study.json")
    (folder / "results.csv").write_bytes(content.encode() if type(content) is str else content)
    return hcb.load_results(folder)


FORMS = {
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "unicode text": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows": TEXT.replace("best pair", "best\xa0pair").encode("cp1252"),
    "title and sep": "sep=;\nMy study\n\n" + TEXT.replace(",", ";"),
    "spaces": TEXT.replace(",", " , ") + "   \n,,,\n",
    "headings": TEXT.replace(HEADER, HEADER.title().replace("_", " ")),
    "three decimals": TEXT.replace(",10,", ",10.000,"),
    "an index": "\n".join(f"{k or ''},{line}" for k, line in enumerate(TEXT.splitlines())),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_it_loads_the_same(content, tmp_path):
    assert content != TEXT and load(tmp_path, content) == hcb.load_results(SAVED)


def test_thousands_in_either_style(tmp_path):
    for content in (
        TEXT.replace(TRIALS, ',"50,000",'),
        TEXT.replace(",", ";").replace(".", ",").replace(TRIALS.replace(",", ";"), ";50.000;"),
    ):
        assert {row.num_trials for row in load(tmp_path, content).rows} == {50_000}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("snr_db", "x"), "no header with the columns snr_db"),
        (HEADER, "no rows"),
        (TEXT.replace(TRIALS, ",#VALUE!,", 1), "line 2 has num_trials='#VALUE!'"),
        (TEXT + FIRST.replace("hierarchical", "Total"), "'Total', sums up other rows"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_or_the_message_names_the_cause(content, message, tmp_path):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(tmp_path, content)


def test_a_curve_that_the_study_lacks_is_kept_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'Summe', is new"):
        assert load(tmp_path, TEXT + FIRST.replace("hierarchical", "Summe")).curves[-1] == "Summe"
