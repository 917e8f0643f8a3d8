"""The entry point. It imports late, so that even an early Ctrl-C leaves no traceback."""

import sys

INTERRUPTED = 130


def main() -> None:
    try:
        from rtrls.cli import app

        app.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
