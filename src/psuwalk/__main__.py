"""`python -m psuwalk`."""

import sys

from psuwalk.cli import main

if __name__ == "__main__":
    sys.exit(main())
