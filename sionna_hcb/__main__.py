import sys

from sionna_hcb.cli import main

if __name__ == "__main__":
    sys.exit(main())
