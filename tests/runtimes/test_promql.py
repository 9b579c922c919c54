import json

import pytest

from rejuv.config.settings import PromQL
from rejuv.sense import probes
from tests.rigs.server import reply, serving


def ask(**extra):
    answer = {"status": "success", "data": {"resultType": "vector", "result": []}, **extra}
    with serving(reply(json.dumps(answer))) as server:
        return probes.query(PromQL(server.url, "ALERTS"), 30)


@pytest.mark.parametrize(
    "extra", [{"warnings": ["remote_read: connection refused"]}, {"isPartial": True}]
)
def test_a_partial_answer_is_no_answer(extra):
    with pytest.raises(probes.ProbeError, match="only in part"):
        ask(**extra)


@pytest.mark.parametrize(
    "extra", [{"warnings": []}, {"warnings": ["PromQL info: metric might not be a counter"]}]
)
def test_a_remark_on_style_leaves_an_answer_whole(extra):
    assert ask(**extra) == []
