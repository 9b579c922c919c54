"""Judge a recorded series, whose restarts may have to be found first."""

from rejuv.offline.trend.recorded import Judgement, judge

__all__ = ["Judgement", "judge"]
