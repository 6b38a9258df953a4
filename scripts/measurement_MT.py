#!/usr/bin/env python3
"""The same as `sola-tomo measurement_MT`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["measurement_MT", *sys.argv[1:]]))
