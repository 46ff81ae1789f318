"""Hold a plugin to the contract, in a few lines of pytest.

    @pytest.mark.parametrize("check", facesheet.testing.checks("mirror"))
    def test_conformance(check):
        check("acme", {"serial": "A-17"})

A real mirror gets only small commands near its rest, within the [drive] limits, and is parked.
"""

from facesheet.testing._check import Check, checks

__all__ = ["Check", "checks"]
