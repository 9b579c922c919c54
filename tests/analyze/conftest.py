import json

import pytest
from click.testing import CliRunner

from rejuv.cli import rejuv


class Analyze:
    """`rejuv analyze` in this process. Text goes to its standard input."""

    def run(self, *arguments, text=None):
        words = ["analyze", *map(str, arguments)]
        return CliRunner().invoke(rejuv, words, input=text, catch_exceptions=False)

    def series(self, *arguments, text=None):
        result = self.run(*arguments, "--json", text=text)
        assert result.exit_code == 0, result.output
        return {one["name"]: one for one in json.loads(result.stdout)["series"]}

    def only(self, *arguments, text=None):
        (one,) = self.series(*arguments, text=text).values()
        return one

    def refusal(self, *arguments, text=None, status=2):
        result = self.run(*arguments, text=text)
        assert result.exit_code == status, result.output
        return result.stderr


@pytest.fixture
def analyze():
    return Analyze()


@pytest.fixture
def unpriced(monkeypatch):
    """Spares the replay, in tests of what is read."""
    monkeypatch.setattr("rejuv.offline.analyze.analysis._MOST_PRICED", 0)
