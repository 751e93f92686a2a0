"""With --tiny, a benchmark only shows that it runs, and its figures mean nothing."""

import sys

TINY = "--tiny" in sys.argv
PARTS = [name for name in sys.argv[1:] if name != "--tiny"]


def sized(full, tiny):
    return tiny if TINY else full
