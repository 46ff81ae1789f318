"""The stand-in for the Boston Micromachines SDK.

library = BmcLibrary()
library.on_command(plate.apply)
library.fail("BMCSetArray", TIMEOUT, after=20)
facesheet.run("bmc140-paw", library.overrides)
"""

import numpy as np

from support.c_library import CLibrary

SERIAL = "17DW019#053"
NO_HW, TIMEOUT, OUT_OF_LUT_RANGE, USB_WRITE = 2, 12, 28, 34


class BmcLibrary(CLibrary):
    """Settings: `actuators` (its channels), `driver_type`, `awaits_trigger`, `timeouts_stall`."""

    def __init__(self, folder=None, name="libBMC.so.3", **settings):
        super().__init__("bmc_library.c", name, folder, **settings)

    @property
    def overrides(self):
        return {"mirror.use": "bmc", "mirror.serial": SERIAL, "mirror.library": str(self.path)}

    @property
    def commands(self):
        """What BMCSetArray was given, whether it then failed or not."""
        return [call.values for call in self.calls if call.name == "BMCSetArray"]

    def holds(self, command):
        """Whether the mirror has this shape, as nearly as its 16 bits allow."""
        return np.abs(self.last_command - command).max() < 0.51 / 65535

    @property
    def is_open(self):
        opened = sum(call[:2] == ("BMCOpen", 0) for call in self.calls)
        return opened != self.names.count("BMCClose")
