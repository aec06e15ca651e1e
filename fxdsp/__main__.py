"""``python -m fxdsp``."""

from fxdsp.cli import main

if __name__ == "__main__":
    main()
