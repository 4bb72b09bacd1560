"""What is planted in a simulated participant. Every strength can be zero."""

import msgspec


class Traits(msgspec.Struct, frozen=True, kw_only=True):
    mu_hz: float = 11.0
    """The peak of the mu rhythm. Beta lies at twice this."""
    smr_uv: float = 6.0
    """The mu rhythm's amplitude over each motor area. Beta has 0.4 of it."""
    erd: float = 0.4
    """The share of its amplitude that the cued area's rhythm loses in imagery."""
    smr_effect: float = 0.5
    """How much deeper that is, as a share, for each standard deviation of SMR before the cue."""
    gamma_effect: float = 0.0
    """The same, for each standard deviation of the slow gamma state."""
    drift: float = 0.0
    """The same, for a slow state that leaves no trace in the EEG."""
    gamma_uv: float = 2.0
    """The amplitude of each fronto-parietal source in its band."""
    gamma_hz: float = 70.0
    """The middle of that band."""
    gamma_width_hz: float = 30.0
    gamma_dipolar: bool = True
    """If not, those sources have random patterns that no head could produce."""
    slow_hz: float = 0.002
    """The fastest that the gamma state and the drift move."""
    background_uv: float = 10.0
    """1/f activity from the whole cortex."""
    alpha_uv: float = 10.0
    blink_uv: float = 120.0
    muscle_uv: float = 5.0
    mains_uv: float = 3.0
    mains_hz: float = 50.0
    sensor_uv: float = 0.5
    """White noise, each channel's own."""
    cap_shift_deg: float = 0.0
    """How far the cap has slipped towards the right ear."""
