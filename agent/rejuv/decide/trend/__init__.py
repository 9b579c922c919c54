"""Tell aging from ordinary behaviour."""

from rejuv.decide.trend.detector import Detector, DetectorState
from rejuv.decide.trend.result import Trend, Verdict

__all__ = ["Detector", "DetectorState", "Trend", "Verdict"]
