"""Tell aging from ordinary behaviour."""

from rejuv.decide.estimate.floor.detector import Detector, DetectorState
from rejuv.decide.estimate.floor.result import Trend, Verdict

__all__ = ["Detector", "DetectorState", "Trend", "Verdict"]
