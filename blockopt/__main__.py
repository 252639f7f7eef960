"""The start of both `blockopt` and `python -m blockopt`."""

import sys

from blockopt._shadowing import require_own_packages


def main() -> None:
    """Run the command line, once it is safe to import it."""
    try:
        require_own_packages()
    except ImportError as error:
        sys.exit(f"Error: {error}")
    from blockopt import _cli

    _cli.main(prog_name="blockopt")


if __name__ == "__main__":
    main()
