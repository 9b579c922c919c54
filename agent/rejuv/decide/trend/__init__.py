"""Tell aging from ordinary behaviour, in a live signal or a recorded one."""

from rejuv.decide.trend.detector import Detector, DetectorState
from rejuv.decide.trend.recorded import Judgement, judge
from rejuv.decide.trend.result import Trend, Verdict

__all__ = ["Detector", "DetectorState", "Judgement", "Trend", "Verdict", "judge"]
