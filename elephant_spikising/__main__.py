"""``python -m elephant_spikising`` is the ``spikising`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
