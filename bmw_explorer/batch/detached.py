"""A batch in a process of its own, for the dashboard.

Dask sets environment variables and starts its workers by importing the main script again, and neither
belongs in a server or a notebook. A batch can be killed at any point, so that is also how it is cancelled.
"""

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from bmw_engine import BMWError, Monitor
from bmw_explorer.batch.runner import Request, run_request

# Marks this module's lines among whatever the libraries and the workers print.
_MARK = "bmw-batch "
_POLL_SECONDS = 0.2
# A notebook's interrupt goes to the kernel's whole group of processes, and is meant for the cell alone.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART = {"start_new_session": True}


def run_detached(request: Request, monitor: Monitor) -> None:
    """Raises `BMWError` if no section could be fitted, and `Cancelled`."""
    news: dict[str, Any] = {"text": "Starting", "share": 0.0, "error": "", "other": ""}
    # -P keeps the working folder, with whatever scripts it holds, off the import path.
    command, pipe = [sys.executable, "-P", "-m", __name__, str(os.getpid())], subprocess.PIPE
    process = psutil.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, **_APART)
    talk = threading.Thread(target=_converse, args=(process, request, news), daemon=True)
    talk.start()
    try:
        while process.poll() is None:
            monitor.part(news["share"], 1, news["text"])
            time.sleep(_POLL_SECONDS)
    finally:
        _end(process)
    talk.join(5)
    if process.returncode:
        cause = news["other"] or "it was killed, perhaps for lack of memory"
        raise BMWError(news["error"] or f"The batch stopped: {cause}. Finished sections are kept.")


def _end(process: psutil.Popen) -> None:
    """Dask's workers would end by themselves with their parent, but not before their next turn to look."""
    family = []
    with suppress(psutil.Error):
        family = [process, *process.children(recursive=True)]
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def _converse(process: Any, request: Request, news: dict[str, Any]) -> None:
    try:
        with process.stdin:
            pickle.dump(request, process.stdin)
    except OSError:
        pass  # It has ended already, and its output says why.
    with process.stdout:
        for line in process.stdout:
            other, _, own = line.decode(errors="replace").strip().partition(_MARK)
            news.update(json.loads(own) if own else {"other": other})


def _tell(**news: Any) -> None:
    os.write(sys.stdout.fileno(), f"{_MARK}{json.dumps(news)}\n".encode())


def _end_with(parent: psutil.Process) -> None:
    with suppress(psutil.Error):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)


def _serve(parent: int) -> None:
    threading.Thread(target=_end_with, args=(psutil.Process(parent),), daemon=True).start()
    request = pickle.load(sys.stdin.buffer)
    try:
        run_request(request, say=lambda text: _tell(text=text), on_progress=lambda share: _tell(share=share))
    except BMWError as error:
        _tell(error=str(error))
        sys.exit(2)


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
