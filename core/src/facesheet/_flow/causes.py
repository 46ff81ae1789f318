"""What the watch tells the user when it stops a loop."""

import numpy as np

from facesheet._contract.types import Array

_WORSE = "the loop's own moves make things worse"
_ENDING = "To study a divergence, set run.watch = false."
_MOVED = (
    "If the pupil has moved or turned, `facesheet calibrate PROFILE --from OLD.npz --out NEW.npz` "
    "finds the mirror again in a few frames."
)
_ALIKE = 0.9  # the cosine between two changes of the surface that have one shape


def verdict(grown_um: float, good_um: float, cause: str) -> str:
    return (
        f"{_WORSE}: the error grew to {1e3 * grown_um:.0f} nm RMS, and an earlier command brings "
        f"it back to {1e3 * good_um:.0f} nm. The mirror is parked. {cause} {_ENDING}"
    )


def wrapped(height_um: float) -> str:
    return (
        f"{_WORSE}: the sensor's heights wrap, at about {1e3 * height_um:.0f} nm, so the loop "
        "chases steps that are not there. The mirror is parked. Have the sensor's software unwrap "
        f"the phase, or keep the surface within that height. {_ENDING}"
    )


def late(grown_um: float, lag: int) -> str:
    way, other_cure = ("later", ", or raise drive.extra_settle_s") if lag > 0 else ("earlier", "")
    return (
        f"{_WORSE}: the error grew to {1e3 * grown_um:.0f} nm RMS, and the sensor is {abs(lag)} "
        f"frame(s) {way} than when it was calibrated. The mirror is parked. Calibrate again, which "
        f"measures the delay{other_cure}. {_ENDING}"
    )


def of_worsening(measured: Array, expected: Array) -> str:
    """The likely cause, from what a move of the mirror did and what the model expected of it."""
    gain = float(measured @ expected) / max(float(expected @ expected), 1e-300)
    alike = gain * np.linalg.norm(expected) / max(np.linalg.norm(measured), 1e-300)
    if alike < -_ALIKE:
        return (
            "The surface moves the opposite way to the calibration's. Check the sensor's sign and "
            f"the mirror's cables. {_MOVED}"
        )
    if alike > _ALIKE and gain > 1.5:
        return (
            f"The mirror moves {gain:.1f} times as far as when it was calibrated. Check its supply "
            "and the sensor's scale, and calibrate again; or the control law is unstable."
        )
    if alike > _ALIKE and gain > 0.5:
        return (
            "The mirror follows its calibration, so the control law is unstable on this bench. "
            'Lower its gain, or use rule = "tuned".'
        )
    return (
        f"The surface no longer follows the calibration. {_MOVED} Or the sensor is late, beyond "
        "its range, or wraps its heights: `facesheet doctor` tests the bench."
    )
