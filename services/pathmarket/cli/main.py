"""The entry point. It imports little, so that even an early Ctrl-C ends quietly."""

import os
import sys

INTERRUPTED = 130


def main() -> None:
    # gRPC's own log lines would repeat, less clearly, what the commands say.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    try:
        from pathmarket.cli.app import run

        run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
