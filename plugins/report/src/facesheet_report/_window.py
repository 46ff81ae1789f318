"""The live view's own process. It shows the newest message on its input, and ends with that."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import deque
from typing import IO, TYPE_CHECKING, NoReturn

from facesheet_report import _wire

if TYPE_CHECKING:
    import tkinter

TITLE = "facesheet live"
_POLL_MS = 50
_REST_FACTOR = 2  # it rests this many times as long as it drew, to leave a busy machine alone


class Window:
    def __init__(self, root: tkinter.Tk, inbox: deque[bytes]) -> None:
        import tkinter

        self._root, self._inbox = root, inbox
        self._shown: object = None
        self._picture = tkinter.PhotoImage(master=root)
        self._label = tkinter.Label(root, text="Starting", font=("", 16), bg="white", bd=0)
        self._label.pack(fill="both", expand=True)
        height = min(800, root.winfo_screenheight() - 100)
        root.title(TITLE)
        root.geometry(f"{height * 9 // 8}x{height}")
        root.minsize(360, 320)
        root.update()
        # Only now, so that the window is up while matplotlib loads.
        from facesheet_report._dashboard import Dashboard

        self._dashboard = Dashboard()

    def refresh(self) -> None:
        began = time.monotonic()
        size = self._label.winfo_width(), self._label.winfo_height()
        if self._inbox and (wanted := (self._inbox[-1], size)) != self._shown:
            self._shown, state = wanted, _wire.decode(wanted[0])
            if "calibrating" in state:
                done, total = state["calibrating"]
                self._label.configure(image="", text=f"Calibrating: frame {done} of {total}")
                self._root.title(f"{TITLE}: calibrating")
            else:
                pixels = self._dashboard.draw(state, size)
                header = f"P6 {pixels.shape[1]} {pixels.shape[0]} 255\n".encode()
                self._picture.configure(data=header + pixels.tobytes(), format="ppm")
                self._label.configure(image=self._picture)
                self._root.title(f"{TITLE}: iteration {state['iteration']}")
            self._root.update_idletasks()
        rest_ms = int(1e3 * _REST_FACTOR * (time.monotonic() - began))
        self._root.after(min(max(rest_ms, _POLL_MS), 2000), self.refresh)


def _take_input() -> IO[bytes]:
    """The pipe from the run, made safe to wait on.

    On Windows, loading NumPy's libraries hangs while another thread is reading a piped standard
    input. NumPy has loaded by now, and for those that come later the pipe is moved away.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def _listen(pipe: IO[bytes], inbox: deque[bytes]) -> None:
    inbox.extend(_wire.messages(pipe))
    os._exit(0)  # at once, even in mid-drawing: there is nothing to save


def _give_up(reason: str) -> NoReturn:
    """The run reports the last line."""
    print(reason, file=sys.stderr, flush=True)
    os._exit(1)


def main() -> None:
    if sys.platform != "win32":
        # Ctrl-C is the run's. A new session would also do, but Linux gives each session an equal
        # share of the processor, whatever its priority.
        os.setpgid(0, 0)
    try:
        import tkinter
    except ImportError:
        _give_up("this Python has no Tk (on Debian or Ubuntu, install python3-tk)")
    try:
        root = tkinter.Tk(className="facesheet")
    except tkinter.TclError as error:
        _give_up(f"no window can be opened ({str(error).splitlines()[0]})")
    root.report_callback_exception = lambda kind, error, _: _give_up(f"{kind.__name__}: {error}")
    root.protocol("WM_DELETE_WINDOW", lambda: os._exit(0))
    root.bind("<Destroy>", lambda event: os._exit(0))
    inbox: deque[bytes] = deque(maxlen=1)
    threading.Thread(target=_listen, args=(_take_input(), inbox), daemon=True).start()
    try:
        Window(root, inbox).refresh()
        root.mainloop()
    except Exception as error:
        _give_up(f"{type(error).__name__}: {error}")
    os._exit(0)  # a normal exit would trip over the thread that is reading the input


if __name__ == "__main__":
    main()
