"""Run the command as `python -m xiloop.cli`."""

from .entry import main

if __name__ == "__main__":
    raise SystemExit(main())
