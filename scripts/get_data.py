#!/usr/bin/env python3
"""The same as `sola-tomo get_data`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["get_data", *sys.argv[1:]]))
