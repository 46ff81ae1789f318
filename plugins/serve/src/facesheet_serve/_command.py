"""facesheet serve"""

import argparse
import contextlib
import os
import re
import secrets
from pathlib import Path

import facesheet
from facesheet.cli import add_profile, output_reserved, print_json
from facesheet_serve._address import listen

_VARIABLE = "FACESHEET_TOKEN"


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument(
        "--port", metavar="N", type=_port, default=8421, help="0 is any free one (default: 8421)"
    )
    parser.add_argument(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        help="where to listen (default: 127.0.0.1, this machine alone)",
    )
    parser.add_argument(
        "--calibration", metavar="FILE", help="a saved calibration, or an earlier run's folder"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=_new_folder, help="record the closed loop in this new folder"
    )
    parser.add_argument("--json", action="store_true", help="print the url and the token as JSON")


def execute(arguments: argparse.Namespace) -> None:
    # The web framework is slow to import, and `facesheet plugins` sets up every command.
    from facesheet_serve._station import Station
    from facesheet_serve._web import serving

    given = _given_token()
    token = given or secrets.token_hex(16)
    with contextlib.ExitStack() as stack:
        with output_reserved():
            station = Station(
                Path(arguments.profile).stem,
                lambda observer: facesheet.Bench(
                    arguments.profile,
                    arguments.overrides,
                    calibration=arguments.calibration,
                    observers=[observer],
                    out=arguments.out,
                ),
                arguments.out,
            )
            listener, address = listen(arguments.host, arguments.port)
            stack.enter_context(listener)
            stack.enter_context(station)
            stack.enter_context(serving(station, listener, address, token))
        if arguments.json:
            print_json({"url": address.url, "token": token})
        else:
            link = f"{address.url}/ and give it {_VARIABLE}'s token"
            link = link if given else f"{address.url}/#token={token}"
            print(f"Open {link}\nCtrl-C parks the mirror and ends.", flush=True)
        # The mirror is parked first, and the clients are sent away after.
        with output_reserved(arguments.json), contextlib.closing(station):
            station.run()


def _given_token() -> str | None:
    token = os.environ.get(_VARIABLE)
    if token and not re.fullmatch(r"[A-Za-z0-9._~-]{16,}", token):
        raise facesheet.InputError(
            f"{_VARIABLE} must be 16 or more letters, digits or any of - . _ ~. "
            "Unset it to get a random token."
        )
    return token or None


def _new_folder(text: str) -> Path:
    """It is renamed after a fault, so it must hold nothing of the user's."""
    if os.path.lexists(text or "."):
        raise argparse.ArgumentTypeError(f"{text!r} exists already. Name a new folder.")
    return Path(text).absolute()


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"it must be from 0 to 65535, not {text}")
    return int(text)
