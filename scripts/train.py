"""The same as `smd train`."""

import sys

from smd.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
