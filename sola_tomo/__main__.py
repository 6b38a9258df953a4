import sys

from sola_tomo.cli import main

if __name__ == "__main__":
    sys.exit(main())
