"""Feed a recorded series to the detector and to the Controller, one sample at a time."""

from rejuv import Controller
from rejuv.decide.estimate.floor import Detector


def live_trends(times, values, limit=None, falling=False):
    """The trend that a live caller holds after each sample."""
    detector = Detector(falling)
    for t, value in zip(times.tolist(), values.tolist(), strict=True):
        detector.add(t, value)
        yield detector.trend(limit)


def first_advice(times, values, limit, falling=False):
    """The index of the first sample at which a restart is advised, or None."""
    settings = f"[targets.web.signals.used]\nlimit = {limit:.0f}\nfalling = {str(falling).lower()}"
    controller = Controller.from_toml(settings, "web")
    controller.started(float(times[0]), after="external")
    for index, (t, value) in enumerate(zip(times.tolist(), values.tolist(), strict=True)):
        if controller.observe(t, {"used": value}).action:
            return index
    return None
