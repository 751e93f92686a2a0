"""The names of the references that stand beside a study's searches."""

BEST_PAIR, KNOWN, DIGITAL = "best pair", "known channel", "fully digital"
