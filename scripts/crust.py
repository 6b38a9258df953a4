#!/usr/bin/env python3
"""The same as `sola-tomo crust`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["crust", *sys.argv[1:]]))
