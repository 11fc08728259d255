"""``python -m famm_cli``."""

import sys

from famm_cli import main

if __name__ == "__main__":
    sys.exit(main())
