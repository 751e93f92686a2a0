import sys

from sionna_hcb.cli import run

if __name__ == "__main__":
    sys.exit(run())
