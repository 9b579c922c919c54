"""What may be risked on finding out: one budget for every kind of trial."""

from msgspec import Struct

#: The share of what rejuvenations cost that is set aside. It is greater after a deploy, which
#: may have cured the fault.
_SHARE, _SHARE_AFTER_DEPLOY = 0.05, 0.3


class Trials(Struct):
    credit: float = 0.0
    #: There has been a deploy since the last failure.
    deployed: bool = False

    def earn(self, price: float) -> None:
        self.credit += price * (_SHARE_AFTER_DEPLOY if self.deployed else _SHARE)

    def spend(self, risk: float) -> None:
        self.credit = max(self.credit - risk, 0.0)
