"""Removing the package, and upgrading to it from the first release. These must come last."""

import pytest

from tests.rigs import package
from tests.vm.system import CONFIG, EAGER, RULE, SLEEP

pytestmark = [pytest.mark.vm, pytest.mark.timeout(1800)]

_TRACES = (
    "find /etc /usr /var /run -name '*rejuv*' -not -path '/var/tmp/*' -not -path '/run/systemd/*';"
    "grep -h rejuv /etc/passwd /etc/group /etc/shadow /etc/gshadow || true"
)


def test_a_purge_leaves_nothing(system):
    system.run("dpkg --purge rejuv")
    assert system.run(_TRACES) == ""


@pytest.mark.slow
@pytest.mark.parametrize("source", ["/var/tmp/old", "/rig"], ids=["released", "current"])
def test_the_package_takes_over_from_install_sh_and_keeps_its_history(system, tmp_path, source):
    # A unit of its own, or the agent would find the other case's lives in the journal.
    agent, unit = system.agent, f"elder-{source.rpartition('/')[2]}"
    system.run("dpkg --purge rejuv")
    # The guest has no network. Its image has the libraries, which the package will delete.
    system.run(
        "[ -d /var/tmp/venv ] || mv /opt/rejuv /var/tmp/venv; cp -al /var/tmp/venv /opt/rejuv"
    )
    system.guest.copy(package.archive_first_release(tmp_path / "release.tar"), "/var/tmp/old.tar")
    system.unit(unit, SLEEP, "Restart=always")
    system.run("mkdir -p /var/tmp/old; tar -xmf /var/tmp/old.tar -C /var/tmp/old")
    system.run(f"systemctl start polkit {unit}")
    system.configure(f'[targets.elder]\nunit = "{unit}"\n{EAGER}\n')
    system.run(f"PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0 {source}/systemd/install.sh")
    system.run("systemctl reload rejuv")
    agent.watching("elder")
    agent.now("elder")
    actions, pid = agent.acted("elder"), agent.watching("elder")["pid"]
    agent.order("pause", "elder")
    config, lives = system.read(CONFIG), agent.records("lives", "elder")
    system.write("/opt/rejuv/bin/my-hook", "#!/opt/rejuv/bin/python3\n")

    system.install()
    assert system.show("rejuv", "FragmentPath").endswith("/lib/systemd/system/rejuv.service")
    assert system.show("rejuv", "UnitFileState") == "enabled"
    assert "/usr/lib/rejuv/" in system.read(f"/proc/{system.show('rejuv', 'MainPID')}/cmdline")
    agent.wait_status("elder", paused=True, pid=pid)
    assert (system.read(CONFIG), agent.acted("elder")) == (config, actions)
    assert [life["id"] for life in agent.records("lives", "elder")] == [one["id"] for one in lives]
    assert agent.ended("elder") == [("rejuvenated", "cold rejuvenation")]
    assert f"{unit}.service" in system.read(RULE)
    assert system.run("find /opt/rejuv -mindepth 2 -printf '%f\\n' | sort") == "my-hook\nrejuv"
    assert "success" in system.run("/usr/local/bin/rejuv history elder --json")

    system.run("rm /opt/rejuv/bin/my-hook; dpkg --remove rejuv")
    assert system.show("rejuv", "ActiveState") == "inactive"
    assert (system.read(CONFIG), agent.acted("elder"), system.read(RULE)) == (config, actions, "")
    system.run("dpkg --purge rejuv")
    assert system.run(f"{_TRACES}; ls /opt") == ""
