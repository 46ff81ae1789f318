"""The keys of the simulated mirrors and of `sim-surface`."""

import attrs
from attrs.validators import deep_iterable, ge, gt, le, lt, optional


@attrs.frozen
class Fault:
    after_commands: int = attrs.field(validator=ge(0))
    gain: float = attrs.field(default=1.0, validator=[ge(0), le(100)])
    dead: tuple[int, ...] = ()
    stuck: tuple[int, ...] = ()
    stuck_at: float = attrs.field(default=0.8, validator=[ge(0), le(1)])


@attrs.frozen(kw_only=True)
class RoomOptions:
    """Heights are RMS over the mirror's aperture, and times are in frames."""

    vibration_nm: float = attrs.field(default=0.0, validator=[ge(0), le(1e6)])
    hum_nm: float = attrs.field(default=0.0, validator=[ge(0), le(1e6)])
    hum_period_frames: float = attrs.field(default=4.3, validator=[gt(2), le(1e9)])
    hum_memory_frames: float = attrs.field(default=1000.0, validator=[ge(1), le(1e12)])
    hum_after_frames: int = attrs.field(default=0, validator=ge(0))
    air_nm: float = attrs.field(default=0.0, validator=[ge(0), le(1e6)])
    air_memory_frames: float = attrs.field(default=100.0, validator=[gt(0), le(1e12)])
    wind_pitches: tuple[float, float] = (0.0, 0.0)
    drift_nm_per_frame: float = attrs.field(default=0.0, validator=[ge(0), le(1e6)])
    drift_frames: float = attrs.field(default=2000.0, validator=[ge(1), le(1e12)])
    delay_frames: int = attrs.field(default=0, validator=[ge(0), le(20)])
    flicker: float = attrs.field(default=0.0, validator=[ge(0), le(0.3)])
    pupil_jitter_px: float = attrs.field(default=0.0, validator=[ge(0), le(100)])
    pupil_shift_px: tuple[float, float] = (0.0, 0.0)
    pupil_turn_deg: float = 0.0
    pupil_after_frames: int = attrs.field(default=0, validator=ge(0))


@attrs.frozen(kw_only=True)
class MirrorOptions:
    """What all simulated mirrors have: how they lie in the field, and what ails them."""

    across: int = attrs.field(default=12, validator=[ge(1), le(128)])
    corners: bool = False
    rows: tuple[int, ...] = attrs.field(default=(), validator=deep_iterable(le(128)))
    field_px: tuple[int, int] = attrs.field(default=(1001, 999), validator=deep_iterable(ge(4)))
    pitch_px: float = attrs.field(default=45.0, validator=[ge(2), le(10_000)])
    rotation_deg: float = 0.0
    mirrored: bool = False
    shift_px: tuple[float, float] = (0.0, 0.0)
    inverted: bool = False
    gain: float = attrs.field(default=1.0, validator=[ge(0), le(100)])
    gain_spread: float = attrs.field(default=0.05, validator=[ge(0), le(0.3)])
    force_exponent: float = attrs.field(default=2.0, validator=[ge(0.5), le(4)])
    sag_um: float = attrs.field(default=0.15, validator=[ge(-100), le(100)])
    drift_nm_per_command: float = attrs.field(default=0.0, validator=[ge(-1000), le(1000)])
    fault: Fault | None = None
    room: RoomOptions | None = attrs.field(default=None, metadata={"merge": True})


@attrs.frozen(kw_only=True)
class MemsOptions(MirrorOptions):
    stiffness: float = attrs.field(default=0.162, validator=[gt(0), le(100)])
    force_um: float = attrs.field(default=14.5, validator=[gt(0), le(1000)])
    hardening_per_um2: float = attrs.field(default=0.56, validator=[ge(0), le(100)])
    gap_um: float = attrs.field(default=13.35, validator=gt(0))


@attrs.frozen(kw_only=True)
class SegmentedOptions(MirrorOptions):
    across: int = attrs.field(default=8, validator=[ge(1), le(128)])
    corners: bool = True
    field_px: tuple[int, int] = attrs.field(default=(320, 320), validator=deep_iterable(ge(4)))
    pitch_px: float = attrs.field(default=32.0, validator=[ge(2), le(10_000)])
    sag_um: float = attrs.field(default=0.02, validator=[ge(-100), le(100)])
    stroke_um: float = attrs.field(default=3.5, validator=[gt(0), le(1000)])


@attrs.frozen(kw_only=True)
class PiezoOptions(MirrorOptions):
    force_exponent: float = attrs.field(default=1.0, validator=[ge(0.5), le(4)])
    stroke_um: float = attrs.field(default=1.5, validator=[gt(0), le(1000)])
    coupling: float = attrs.field(default=0.3, validator=[ge(0.01), le(0.8)])
    hysteresis: float = attrs.field(default=0.08, validator=[ge(0), le(0.2)])
    creep: float = attrs.field(default=0.01, validator=[ge(0), le(0.1)])


@attrs.frozen(kw_only=True)
class SurfaceOptions:
    noise_nm: float = attrs.field(default=4.0, validator=[ge(0), le(1e6)])
    sees_piston: bool = True
    pupil_px: float | None = attrs.field(default=None, validator=optional(gt(0)))
    missing_fraction: float = attrs.field(default=0.0, validator=[ge(0), lt(1)])
    wild_frames: tuple[int, ...] = ()
