"""The `dis-gateway` command, which gets Ctrl-Break once the file in its first argument exists.

Windows delivers the real key only through a console, and a test run may have none.
"""

import signal
import sys
import threading
import time
from pathlib import Path

from gateway.cli.main import main


def _break_when_made(path):
    while not path.exists():
        time.sleep(0.02)
    path.unlink()
    signal.raise_signal(signal.SIGBREAK)


if __name__ == "__main__":
    threading.Thread(target=_break_when_made, args=[Path(sys.argv.pop(1))], daemon=True).start()
    main()
