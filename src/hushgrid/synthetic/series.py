"""Made-up weather and regulation signals, for runs and studies that are given no files."""

import numpy as np

from hushgrid.model.arrays import Floats

# These give about the hold time that the paper found in PJM's signal.
SIGNAL_PERIOD_S = 2100.0
SIGNAL_SMOOTHING_S = 30.0
SIGNAL_DAMPING = 0.7
SIGNAL_SPREAD = 0.6


def ambient_c(seconds_since_midnight: Floats) -> Floats:
    """Return a synthetic mild winter day: 2 °C at 04:00 and 10 °C at 16:00."""
    return 6 - 4 * np.cos(2 * np.pi * (seconds_since_midnight / 3600 - 4) / 24)


def regulation_signal(rng: np.random.Generator, count: int, step_s: float) -> Floats:
    """Return a synthetic fast regulation signal in [−1, 1] that is about neutral in energy.

    It is the speed of a damped oscillator under random kicks, smoothed as a dispatcher would.
    """
    from scipy import signal

    tick_s = min(step_s, 2.0)
    per_step = round(step_s / tick_s)
    rate = 2 * np.pi / SIGNAL_PERIOD_S
    poles = np.polymul([1, 2 * SIGNAL_DAMPING * rate, rate**2], [SIGNAL_SMOOTHING_S, 1])
    shape = signal.bilinear([1.0, 0.0], poles, fs=1 / tick_s)
    settling = round(4 * SIGNAL_PERIOD_S / tick_s)
    spread = np.linalg.norm(signal.lfilter(*shape, signal.unit_impulse(settling)))
    kicks = rng.normal(0, SIGNAL_SPREAD / spread, settling + count * per_step)
    ticks = np.clip(signal.lfilter(*shape, kicks)[settling:], -1, 1)
    return np.asarray(ticks.reshape(count, per_step).mean(axis=1), dtype=np.float64)
