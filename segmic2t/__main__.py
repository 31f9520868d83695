"""Run the command line as ``python -m segmic2t``."""

from ._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
