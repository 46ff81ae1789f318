"""A PI controller and an MDT693B at the far end of a real pseudo-terminal, or of a socket."""

import collections
import contextlib
import os
import re
import select
import socket
import threading
import time

import pytest

tty = pytest.importorskip("tty", reason="pseudo-terminals need a POSIX system")


def withhold(reply):
    return b""


def cut_off(reply):
    return reply[: len(reply) // 2]


def garble(reply):
    return b"\xfe\x00" + reply[1:]


def delay(seconds):
    return lambda reply: time.sleep(seconds) or reply


class PtyDevice:
    """Answers on `port` inside a `with` block, and keeps the lines that it `heard`.

    Each of `mishaps` spoils one reply, and `always` every reply after those.
    """

    def __init__(self):
        self.heard = []
        self.mishaps = collections.deque()
        self.always = None
        self.trickles = False

    def __enter__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._start(self._serve)
        return self

    def _start(self, serve):
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=serve, daemon=True)
        self._thread.start()

    def __exit__(self, *_):
        self.unplug()

    def unplug(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            self._release()

    def _release(self):
        os.close(self._master)
        os.close(self._slave)

    @property
    def is_held(self):
        """Whether a driver still has its lock on the port."""
        import fcntl

        with contextlib.suppress(BlockingIOError):
            fcntl.flock(self._slave, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(self._slave, fcntl.LOCK_UN)
            return False
        return True

    def _serve(self):
        pending = ""
        while not self._unplugged.is_set():
            if select.select([self._master], [], [], 0.01)[0]:
                if not (received := os.read(self._master, 4096)):
                    return
                pending += received.decode("latin-1")
                *lines, pending = re.split(self.terminator, pending)
                for line in lines:
                    self.heard.append(line)
                    self._say(self.answer(line).encode("latin-1"))

    def _say(self, reply):
        if reply and (spoil := self.mishaps.popleft() if self.mishaps else self.always):
            reply = spoil(reply)
        for piece in [bytes([byte]) for byte in reply] if self.trickles else [reply]:
            os.write(self._master, piece)
            time.sleep(0.0002 * self.trickles)


class OverTcp:
    """Put it before a device's class to serve that on loopback, one client after another."""

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._start(self._accept)
        return self

    def _accept(self):
        while not self._unplugged.is_set():
            if select.select([self._listener], [], [], 0.01)[0]:
                with self._listener.accept()[0] as client, contextlib.suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._master = client.fileno()
                    self._serve()

    def _release(self):
        self._listener.close()


class Refused(Exception):
    pass


class PiController(PtyDevice):
    """An E-727, or an E-518, with an S-330. `harm` lists what would have hurt the platform."""

    terminator = "\n"

    def __init__(self, product="E-727.3SDA", travel=(0.0, 2000.0), axes=None):
        super().__init__()
        self.product, self.travel = product, travel
        self.is_e518 = product.startswith("E-518")
        self.axes = list(axes or ("ABC" if self.is_e518 else "1234"))
        self.online = set() if self.is_e518 else {"1", "2"}
        self.servo = dict.fromkeys(self.axes, False)
        self.volts = dict.fromkeys(self.axes, 0.0)
        self.position = dict.fromkeys(self.axes, travel[0])
        self.error = 10  # left by an earlier program
        self.platform = "S-330.4SL"
        self.routing = [-0.02, 0.0, 1.0]  # of axis 3, to the output channels
        self.refusals = {}
        self.stuck = set()
        self.harm = []
        self._pending = {}  # a move or a voltage arrives only after it has been asked about

    def answer(self, line):
        if not line:
            return ""
        name, *words = line.split()
        try:
            if code := self.refusals.get(line) or self.refusals.get(name):
                raise Refused(code)
            return f"{self._query(name, *words)}\n" if "?" in name else self._set(name, words) or ""
        except Refused as refusal:
            self.error = refusal.args[0]
            return ""

    def _query(self, name, axis=None, parameter=None):
        if name == "ERR?":
            error, self.error = self.error, 0
            return error
        if name == "*IDN?":
            maker = "(c)2015-2018 Physik Instrumente (PI) GmbH & Co. KG"
            return f"{maker}, {self.product}, 119029437, 14.11.01.05"
        if name == "SAI?":
            return " \n".join(self.axes)
        if axis not in self.axes:
            raise Refused(15)
        if name == "CST?":
            return f"{axis}={self.platform}"
        if (name, axis) == ("SPA?", "3"):
            return f"3 {parameter}={self.routing[int(parameter, 16) - 0x09000000]:.9e}"
        values = {"TMN?": self.travel[0], "TMX?": self.travel[1], "VOL?": self._output(axis)}
        arriving = self._pending.get((name, axis))
        if arriving is not None and (name, axis) not in self.stuck:
            {"ONT?": self.position, "VOL?": self.volts}[name][axis] = self._pending.pop(
                (name, axis)
            )
        if name == "ONT?":
            return f"{axis}={int(arriving is None)}"
        if name not in values:
            raise Refused(2)
        return f"{axis}={values[name]:+010.4f}" if self.is_e518 else f"{axis}={values[name]:.9e}"

    def _output(self, channel):
        share = dict(zip("123", self.routing, strict=True)).get(channel, 0)
        return share * self.volts.get("3", 0) + (channel != "3") * self.volts[channel]

    def _set(self, name, words):
        pairs = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        if name == "ONL" and self.is_e518:
            return self.online.update(pairs)
        if name not in ("SVO", "SVA", "MOV"):
            raise Refused(2)
        for axis, value in pairs.items():
            self._judge(name, axis, value)
        for axis, value in pairs.items():
            if name == "SVO":
                self.servo[axis] = bool(value)
            else:
                self._pending["ONT?" if name == "MOV" else "VOL?", axis] = value
            if name == "MOV":
                self.volts[axis] = (
                    100 * (value - self.travel[0]) / (self.travel[1] - self.travel[0])
                )
        return None

    def _judge(self, name, axis, value):
        if axis not in self.axes:
            raise Refused(15)
        if name == "MOV" and not (self.servo[axis] and self.online >= {"1", "2"}):
            raise Refused(5)
        if name == "MOV" and not self.travel[0] <= value <= self.travel[1]:
            raise Refused(7)
        if name == "SVA" and self.servo[axis]:
            raise Refused(303)
        if name != "SVA" and axis not in self.axes[:2]:
            self.harm.append(f"{name} on axis {axis}")
        if name == "SVO" and value and self.volts.get("3", 100) < 95:
            self.harm.append("a servo on without the supply")
        if (name, axis, value) == ("SVA", "3", 0) and (self.volts["1"] or self.volts["2"]):
            self.harm.append("the supply off under a charged axis")
        misrouted = max(map(abs, self.routing[:2])) > 0.1 or self.platform.startswith("S-325")
        if (name, axis) == ("SVA", "3") and value and misrouted:
            self.harm.append("100 V on an actuator")

    @property
    def supply_ordered_v(self):
        return self._pending.get(("VOL?", "3"), self.volts["3"])

    @property
    def tilt(self):
        low, high = self.travel
        return [(self.position[axis] - low) / (high - low) for axis in self.axes[:2]]


class MdtController(PtyDevice):
    """`firmware` is "new", "compatible" (`*` for the prompt), "old" (`*` before a value), or
    "1.05" (old, with a channel's limits bare and unended)."""

    terminator = "\r\n|\r|\n"

    def __init__(self, firmware="new", echo=False, limit_v=150, says_limit=None):
        super().__init__()
        self.firmware, self.echo, self.limit_v = firmware, echo, limit_v
        self.values = {"vlimit": limit_v if says_limit is None else says_limit}
        for channel in "xyz":
            self.values |= {f"{channel}voltage": 0.0, f"{channel}min": 0.0, f"{channel}max": 150.0}

    def answer(self, line):
        return f"{line}\r" * self.echo + self._reply(line.lower())

    def _reply(self, line):
        prompt = ">" if self.firmware == "new" else "*"
        name, is_set, value = line.removesuffix("?").partition("=")
        if line == "id?":
            text = "\rModel MDT693B Piezo Control Module\rFirmware Version: 1.09\r"
            text += "Voltage Range: 0V to 150V\rSerial#:140421130607\rFriendly Name:MDT693B\r\r"
        elif name not in self.values:
            return "CMD_NOT_DEFINED>" if self.firmware == "new" else "!"
        elif not is_set and self.firmware == "1.05" and name.endswith(("min", "max")):
            text = f"{self.values[name]:g}"
        elif not is_set:
            text = f"[{self.values[name]:{'4d' if name == 'vlimit' else '6.1f'}}]\r"
        elif 0 <= float(value) <= self.limit_v:
            self.values[name], text = float(value), ""
        else:
            return "!"
        return prompt + text if self.firmware in ("old", "1.05") else text + prompt

    @property
    def volts(self):
        return [self.values[f"{channel}voltage"] for channel in "xyz"]

    @property
    def tilt(self):
        return [volts / self.limit_v for volts in self.volts[:2]]
