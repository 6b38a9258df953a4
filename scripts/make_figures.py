#!/usr/bin/env python3
"""The same as `sola-tomo make_figures`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["make_figures", *sys.argv[1:]]))
