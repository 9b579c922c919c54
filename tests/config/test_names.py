import pytest

from rejuv.config.names import resolve
from rejuv.errors import InputError

KNOWN = ["web", "all/web.service", "all/nginx.service", "all/db.service", "user/db.service"]


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("web", "web"),
        ("web.service", "all/web.service"),
        ("nginx", "all/nginx.service"),
        ("user/db.service", "user/db.service"),
    ],
)
def test_a_unit_of_a_pattern_answers_to_its_own_name(name, target):
    assert resolve(name, KNOWN) == target


@pytest.mark.parametrize(
    ("name", "words"),
    [("db", "could be all/db.service or user/db.service"), ("ginx", "did you mean 'nginx'")],
)
def test_a_name_is_never_guessed(name, words):
    with pytest.raises(InputError, match=words):
        resolve(name, KNOWN)
