"""The `otmesh-mpi` program, as the wheel installs it."""

import signal
import sys

from . import _native


def main() -> int:
    # Python's own handler would only note a Ctrl-C, to act on when the program has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_program(["otmesh-mpi", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
