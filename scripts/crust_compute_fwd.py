#!/usr/bin/env python3
"""The same as `sola-tomo crust_compute_fwd`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["crust_compute_fwd", *sys.argv[1:]]))
