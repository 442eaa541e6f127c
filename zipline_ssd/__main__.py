"""``python -m zipline_ssd`` is the ``zipline-ssd`` command."""

from zipline_ssd.cli.main import main

if __name__ == "__main__":
    main(prog_name="zipline-ssd")
