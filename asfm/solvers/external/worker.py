"""The program in which a MIP solver runs: one model at a time, driven by pickles on standard input.

Its argument names the model, as "module:Class". Neither file loads Numba, so that it starts quickly.
"""

import os
import pickle
import pkgutil
import queue
import sys
import threading
from os import _exit
from typing import Any, BinaryIO

GREETING = b"asfm's solver is listening\n"
REPLY, NEWS, FAILURE = "reply", "news", "failure"


def _taken(stream: int, mode: str) -> Any:
    """A standard stream for us alone. Libraries get the null device in its place.

    CBC prints whatever its log level, and on Windows loading a DLL waits for a read of standard input to end.
    """
    private, null = os.dup(stream), os.open(os.devnull, os.O_RDWR)
    os.dup2(null, stream)
    os.close(null)
    return os.fdopen(private, mode)


def _listen(source: BinaryIO, requests: "queue.SimpleQueue[Any]") -> None:
    """Ends the process, even inside the solver, once the parent has gone."""
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        _exit(0)


def main(model_class: str) -> None:
    source, replies = _taken(0, "rb"), _taken(1, "wb")
    replies.write(GREETING)

    def send(kind: str, content: object) -> None:
        pickle.dump((kind, content), replies)
        replies.flush()

    def tell(news: object) -> object:
        """None is a pause, which the next request ends. Returns that request's argument."""
        send(NEWS, news)
        return requests.get()[1] if news is None else None

    try:
        # Before there is a second thread, which would import NumPy for its pickles at the same time.
        new_model = pkgutil.resolve_name(model_class)
    except Exception as error:
        return send(FAILURE, f"{type(error).__name__}: {error}")
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    model = None
    while True:
        name, *arguments = requests.get()
        try:
            if name == "start":
                model = new_model(tell, *arguments)
            elif name == "forget":
                model = None
            elif (reply := getattr(model, name)(*arguments)) is not None:
                send(REPLY, reply)
        except Exception as error:
            send(FAILURE, f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    main(sys.argv[1])
