import json

import pytest

from rejuv.config.settings import PromQL, Signal, Target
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


@pytest.mark.parametrize(
    ("metric", "types", "refused"),
    [
        ("served_total", {}, True),
        ("took_sum", {"took": "histogram"}, True),
        ("handles_total", {"handles_total": "gauge"}, False),
        ("thread_count", {}, False),
    ],
)
def test_a_query_for_a_bare_counter_is_reported(metric, types, refused):
    def respond(handler):
        result = [{"metric": {"__name__": metric}, "value": [0, "3"]}]
        data = {"resultType": "vector", "result": result}
        if "metadata" in handler.path:
            data = {name: [{"type": kind}] for name, kind in types.items()}
        reply(json.dumps({"status": "success", "data": data}))(handler)

    with serving(respond) as server:
        target = Target(signals={"latency": Signal(promql=PromQL(server.url, metric))})
        probe = probes.probes_for("t", target)["latency"]
        if refused:
            with pytest.raises(probes.ProbeError, match="is a counter"):
                probe()
        else:
            assert probe().value == 3
