"""A field that is printed must be kept for ever, so none may slip in unlisted."""

import re

import msgspec

from rejuv.daemon import preview
from rejuv.daemon.demo import run as demo
from rejuv.decide import report
from rejuv.diagnosis import finding, leads, onset
from rejuv.fleet import status as fleet_status
from rejuv.show import score, status, timeline
from tests.rigs import manual


def test_the_manual_names_every_json_field():
    tables = "".join(manual.section(page).partition("# JSON\n")[2] for page in manual.pages())
    fields = {
        field
        for module in (
            status,
            report,
            score,
            timeline,
            preview,
            fleet_status,
            demo,
            finding,
            leads,
            onset,
        )
        for kind in vars(module).values()
        if isinstance(kind, type) and issubclass(kind, msgspec.Struct)
        if kind.__module__ == module.__name__
        for field in kind.__struct_fields__
    }
    assert len(fields) > 100
    assert fields - set(re.findall(r"`(\w+)`", tables)) == set()
