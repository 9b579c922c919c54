"""The policies, a module each."""

from rejuv.decide.policies.base import Policy
from rejuv.decide.policies.control_limit import ControlLimit
from rejuv.decide.policies.dttt import Dttt
from rejuv.decide.policies.periodic import Periodic
from rejuv.decide.policies.threshold import Threshold
from rejuv.decide.policies.transactions import Transactions
from rejuv.decide.policies.two_level import TwoLevel

#: `auto` follows all of these, and the guard stands under each.
LEARNED: tuple[type[Policy], ...] = (ControlLimit, TwoLevel, Dttt, Transactions)
#: An operator's own rules, followed to the letter.
RULES: tuple[type[Policy], ...] = (Periodic, Threshold)
