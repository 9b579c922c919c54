from rejuv.config.parse import parse_toml
from rejuv.config.schema import convert
from rejuv.config.settings import Settings
from rejuv.daemon.patterns import expanded

LISTING = """\
w@1.service loaded active running Worker 1
w@2.service loaded failed failed Worker 2
w@3.service loaded active running Worker 3
w@4.service loaded inactive dead start Worker 4
w@5.service loaded active exited Ran once
w@6.service loaded activating start start Run by a timer
w@1.socket loaded active listening Not a service
"""


def test_each_instance_is_one_target_whose_hooks_name_it_alone(systemd):
    systemd.write("listing", LISTING)
    text = """
    targets.all = { unit = "w@*", warm.command = ["systemctl", "reload", "w@*.service"] }
    targets.again.unit = "w@[12].service"
    targets.third.unit = "w@3"
    targets.none.unit = "x@*"
    """
    targets = expanded(convert(parse_toml(text), Settings).targets)
    assert list(targets) == ["all/w@1.service", "all/w@2.service", "third", "none"]
    assert targets["all/w@2.service"].warm.command == ("systemctl", "reload", "w@2.service")


def test_the_daemon_follows_a_pattern_through_a_reload_and_pauses_it_by_name(systemd, rig):
    pattern = 'targets.all.unit = "w@*"\n'
    daemon = rig.daemon(pattern)
    assert "no running unit matches" in daemon.wait_event("missing", target="all")[0]["message"]
    systemd.unit("w@1.service", MainPID=systemd.process().pid)
    systemd.write("listing", LISTING)
    daemon.wait_event("found", target="all/w@1.service")
    daemon.reload(pattern + 'targets.other.unit = "other"')
    daemon.wait_event("missing", target="other")
    assert len(daemon.events("found")) == 1
    refused = daemon.command("explain", "all")
    assert (refused.returncode, "such as all/w@1.service" in refused.stderr) == (2, True)
    assert daemon.command("pause", "all").returncode == 0
    paused = [target["name"] for target in daemon.status()["targets"] if target["paused"]]
    assert paused == [f"all/w@{number}.service" for number in (1, 2, 3)]
