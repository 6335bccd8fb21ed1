"""`python -m asfm`."""

import sys

from asfm.cli import main

if __name__ == "__main__":
    sys.exit(main())
