"""`python -m bmw_explorer`."""

from bmw_explorer.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
