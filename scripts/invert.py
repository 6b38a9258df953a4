#!/usr/bin/env python3
"""The same as `sola-tomo invert`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["invert", *sys.argv[1:]]))
