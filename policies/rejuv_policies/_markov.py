"""Finite Markov chains, solved without subtraction so that tiny probabilities keep their digits.

A chain is its matrix of rates, with zeros on the diagonal.
"""

import math

import numpy as np

from rejuv_policies._numbers import Floats

_BLOCK = 64
# With at most half a jump expected, the Poisson terms past these are below 1e-18.
_TERMS = 16


def stationary(rates: Floats) -> Floats:
    """State reduction (Grassmann, Taksar and Heyman). Each state needs a rate to an earlier one."""
    work = rates.copy()
    for end in range(len(work), 1, -_BLOCK):
        start = max(end - _BLOCK, 1)
        for state in reversed(range(start, end)):
            gone = slice(state + 1, end)
            work[state, :state] += work[state, gone] @ work[gone, :state]
            work[:state, state] += work[:state, gone] @ work[gone, state]
            work[:state, state] /= work[state, :state].sum()
        work[:start, :start] += work[:start, start:end] @ work[start:end, :start]
    shares = np.zeros(len(work))
    shares[0] = 1
    for state in range(1, len(work)):
        shares[state] = shares[:state] @ work[:state, state]
        shares /= shares.sum()
    return shares


def transient(rates: Floats, times: Floats) -> Floats:
    """One distribution for each time, starting from state 0: uniformisation, then squaring."""
    leaving = rates.sum(axis=1)
    fastest = float(leaving.max())
    jump = (rates + np.diag(fastest - leaving)) / fastest
    whole, part = np.divmod(times * fastest, 0.5)
    identity = np.eye(len(rates))
    found = _after(np.tile(identity[0], (len(times), 1)), jump, part[:, None])
    power = _after(identity, jump, np.array(0.5))
    for _ in range(math.frexp(whole.max(initial=0))[1]):
        whole, bit = np.divmod(whole, 2)
        found[bit > 0] = found[bit > 0] @ power
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return found


def _after(start: Floats, jump: Floats, expected_jumps: Floats) -> Floats:
    term = start * np.exp(-expected_jumps)
    total: Floats = term.copy()
    for count in range(1, _TERMS):
        term = term @ jump * (expected_jumps / count)
        total += term
    return total
