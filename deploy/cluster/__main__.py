"""Run Redis, Kafka, the four services, the gateway and the console as local processes, until Ctrl-C."""

import argparse
import fcntl
import os
import re
import shlex
import signal
import sys
import sysconfig
import time
from contextlib import ExitStack
from pathlib import Path

from deploy.cluster.cluster import Cluster
from deploy.cluster.gateway import find_nginx
from deploy.cluster.kafka import Kafka
from deploy.cluster.process import LaunchError, Process, is_free
from deploy.cluster.serving import PREFIX, console

WATCH_S = 0.5
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
# The launcher says how the parts reach one another. In a user's shell these are meant for another market.
_NOT_INHERITED = re.compile("ADDRESS|LISTEN|KEY|TLS|CA_FILE|SASL|USERNAME|PASSWORD")


def run(folder: Path, port: int, console_port: int, stack: ExitStack) -> None:
    find_nginx()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise LaunchError(f"A cluster is already running on {folder}.") from None
    for variable, wanted in ("PORT", port), ("CONSOLE_PORT", console_port):
        if not is_free(wanted):
            advice = f"Choose another: `make cluster {variable}={wanted + 1}`."
            raise LaunchError(f"Cannot listen on port {wanted}. {advice}")
    settings = {
        name.removeprefix(PREFIX).lower(): value
        for name, value in os.environ.items()
        if name.startswith(PREFIX) and not _NOT_INHERITED.search(name)
    }
    kafka = Kafka(folder)
    cluster = Cluster(folder, kafka.bootstrap, port=port, settings=settings)
    pages = console(folder, console_port, cluster.address)
    processes = [*kafka.brokers, *cluster.processes, pages]
    for process in processes:
        stack.callback(process.stop)

    say(f"Starting {', '.join(process.name for process in processes)}.")
    cluster.start()
    pages.start()
    kafka.start()
    for process in processes:
        process.wait_ready()
    say(f"Ready. Kafka is at {kafka.bootstrap}, and data and logs are in {folder}. Ctrl-C stops all.")
    say(f"The console is at http://{pages.address}. Sign in with the key in {cluster.operator_key_file}.")
    print(f"export PATHMARKET_ADDRESS={cluster.address}")
    print(f"export PATHMARKET_API_KEY=$(cat {shlex.quote(str(cluster.operator_key_file))})")
    print(f'export PATH={shlex.quote(sysconfig.get_path("scripts"))}:"$PATH"', flush=True)
    watch(processes)


def watch(processes: list[Process]) -> None:
    """Report each process that exits. The others go on, so that one can try out a failure by hand."""
    while processes:
        time.sleep(WATCH_S)
        for process in list(processes):
            try:
                process.check_running()
            except LaunchError as error:
                say(str(error))
                processes.remove(process)
    raise LaunchError("Every process has exited.")


def say(message: str) -> None:
    print(message, file=sys.stderr)


def interrupt(*_: object) -> None:
    # A second signal must not cut the orderly stop short.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m deploy.cluster", description=__doc__)
    parser.add_argument("--data-dir", type=Path, required=True, help="kept across restarts")
    parser.add_argument("--port", type=int, required=True, help="the gateway's, on loopback")
    parser.add_argument(
        "--console-port",
        type=int,
        default=os.environ.get("CONSOLE_PORT") or 7680,
        help="on loopback; default: CONSOLE_PORT, as for Compose, or 7680",
    )
    args = parser.parse_args()
    if args.port == args.console_port or not all(0 < port < 2**16 for port in (args.port, args.console_port)):
        parser.error("--port and --console-port must differ, and be from 1 to 65535")
    for number in _STOP_SIGNALS:
        signal.signal(number, interrupt)
    try:
        with ExitStack() as stack:
            run(args.data_dir.resolve(), args.port, args.console_port, stack)
    except KeyboardInterrupt:
        say("Stopped.")
    except (LaunchError, OSError) as error:
        say(str(error))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
