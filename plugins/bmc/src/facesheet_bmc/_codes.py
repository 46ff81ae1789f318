"""The SDK's return codes: their names, and what a user can do about each."""

_POWER = "Check that the drive electronics are on and plugged in, and no other program holds them"
_LINK = "Check the cable, then switch the drive electronics off and on"
_PROFILE = "Check mirror.serial, and that the SDK's Profiles folder has this mirror's .dm file"
_MAP = "Check that the SDK's Map folder has the map that this mirror's profile names"
_INSTALL = (
    "Reinstall the SDK's USB or PCIe driver; over USB on Windows, register its CIUsbLib.dll with "
    "regsvr32"
)
_MODE = "Switch the drive electronics off and on, to leave any sequence or dither mode"
_ASK = "Switch the drive electronics off and on; if it recurs, give the vendor this code"

CODES = {
    1: ("UNKNOWN", _ASK),
    2: ("NO_HW", _POWER),
    3: ("INIT_DRIVER", f"{_POWER}. {_INSTALL}"),
    4: ("SERIAL_NUMBER", _PROFILE),
    5: ("MALLOC", "Close other programs to free memory"),
    6: ("INVALID_DRIVER_TYPE", _PROFILE),
    7: ("INVALID_ACTUATOR_COUNT", _PROFILE),
    8: ("INVALID_LUT", _MAP),
    9: ("ACTUATOR_ID", _MAP),
    10: ("OPENFILE", f"{_PROFILE}, and its Map folder the map"),
    11: ("NOT_IMPLEMENTED", "Install the SDK that came with these electronics"),
    12: ("TIMEOUT", _LINK),
    13: ("POKE", _LINK),
    14: ("REGISTRY", _INSTALL),
    15: ("PCIE_REGWR", _LINK),
    16: ("PCIE_REGRD", _LINK),
    17: ("PCIE_BURST", _LINK),
    18: ("X64_ONLY", "Use a 64-bit Python and the 64-bit SDK"),
    19: ("PULSE_RANGE", _MODE),
    20: ("INVALID_SEQUENCE", _MODE),
    21: ("INVALID_SEQUENCE_RATE", _MODE),
    22: ("INVALID_DITHER_WVFRM", _MODE),
    23: ("INVALID_DITHER_GAIN", _MODE),
    24: ("INVALID_DITHER_RATE", _MODE),
    25: ("BADARG", _ASK),
    26: ("SEGMENT_ID", _PROFILE),
    27: ("INVALID_CALIBRATION", "Check this mirror's file in the SDK's Calibration folder"),
    28: ("OUT_OF_LUT_RANGE", "Ask for a gentler shape, or narrow the [drive] limits"),
    29: ("DRIVER_NOT_OPEN", _POWER),
    30: ("DRIVER_ALREADY_OPEN", "Close the other program or bench that holds this mirror"),
    31: ("FILE_PERMISSIONS", "Give this user access to the SDK's folders and to the device"),
    32: ("FILE_FORMAT", "Restore this mirror's profile and map from the vendor's copies"),
    33: ("USB_READ", _LINK),
    34: ("USB_WRITE", _LINK),
    35: ("USB_OTHER", _LINK),
}
LINK_FAULTS = frozenset(code for code, (_, cure) in CODES.items() if cure is _LINK)


def explain(code: int, vendor_text: str) -> str:
    name, cure = CODES.get(code, ("", _ASK))
    details = filter(None, [f"code {code}", name and f"ERR_{name}", vendor_text.rstrip(". \r\n")])
    return f"{', '.join(details)}. {cure}."
