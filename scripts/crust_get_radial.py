#!/usr/bin/env python3
"""The same as `sola-tomo crust_get_radial`."""

import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main(["crust_get_radial", *sys.argv[1:]]))
