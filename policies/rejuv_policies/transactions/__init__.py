"""When to rejuvenate a server with a queue: the four policies of Okamura, Miyahara and Dohi.

I: at a time, dropping the queue. II: at the first idle moment from that time.
III: at a count of completions, dropping the queue. IV: at the first idle moment from that count.
"""

from rejuv_policies.transactions._model import Aging, Method, Model, Objective, Outcome, Policy
from rejuv_policies.transactions._solver import Solver

__all__ = ["Aging", "Method", "Model", "Objective", "Outcome", "Policy", "Solver"]
