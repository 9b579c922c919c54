import doctest
import re
from pathlib import Path

import rejuv_policies
from rejuv_policies import control_limit, dttt, redundancy, transactions, two_level

MANUAL = Path(__file__).parents[2] / "docs/models-reference.md"


def test_the_manuals_examples_give_what_they_show():
    failed, tried = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert tried
    assert not failed


def test_no_name_is_public_unless_the_manual_has_it():
    library = (
        MANUAL.read_text(encoding="utf-8").partition("## The library")[2].partition("\n## ")[0]
    )
    library = library.rpartition("```")[2]
    named = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", library))))
    for module in (rejuv_policies, control_limit, dttt, redundancy, transactions, two_level):
        assert set(module.__all__) <= named
