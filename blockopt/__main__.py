"""The start of both `blockopt` and `python -m blockopt`."""

import gc
import os
import sys

from blockopt._shadowing import require_own_packages

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's default, collecting takes a fifth of the time to start


def main() -> None:
    """Run the command line, once it is safe to import it."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        require_own_packages()
    except ImportError as error:
        sys.exit(f"Error: {error}")
    from blockopt import _cli
    from surrogates import windows

    # On Windows click would take runs[1].csv for a pattern, and read runs1.csv. Only its ~ is wanted.
    if windows.IS_HERE:
        sys.argv[1:] = map(os.path.expanduser, sys.argv[1:])
    _cli.main(prog_name="blockopt", windows_expand_args=False)


if __name__ == "__main__":
    main()
