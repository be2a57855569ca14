"""``python -m geosettle``."""

from geosettle.cli import main

if __name__ == "__main__":
    main()
