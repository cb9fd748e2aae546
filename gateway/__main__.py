"""The process's entry point. It imports almost nothing until it has made signals safe."""

import os
import signal
import sys


def _guard_daemon_start_up() -> None:
    """Covers the second or so of imports and configuration before the daemon handles signals."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            # Nothing is open yet, and an exception raised inside an import prints a traceback.
            signal.signal(getattr(signal, name), lambda *_: os._exit(0))
    if sys.platform != "win32":
        # A blocked SIGHUP stays pending, and causes a reload once the daemon has started.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        # Log rotation scripts often send these, and by default they end the process.
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        _guard_daemon_start_up()
    try:
        from gateway.cli.main import main as run_command
    except KeyboardInterrupt:  # After this import, click reports Ctrl-C in the same words.
        sys.exit("Aborted!")
    run_command()


if __name__ == "__main__":
    main()
