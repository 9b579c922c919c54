"""Real services under real agents, whose hooks keep a journal of who is out."""

from pathlib import Path

from tests.rigs.daemon import toml

IDLE = Path(__file__).with_name("idle.py")
# Notes that the replica goes out or comes in. One that finds the trap waits in it.
_NOTE = """
echo "$REJUV_HOOK $1" >> "$0/journal"
if [ "$REJUV_HOOK" = drain ] && [ -e "$0/trap" ]; then
    mv "$0/trap" "$0/trapped-$1"
    while [ -e "$0/trapped-$1" ]; do sleep 0.05; done
fi
"""


def group_of(daemon):
    (group,) = daemon.order("fleet")
    return group


def journal(rig):
    notes = rig.folder / "journal"
    return [line.split() for line in notes.read_text().splitlines()] if notes.exists() else []


def most_out(rig):
    out, most = set(), 0
    for hook, name in journal(rig):
        out = out | {name} if hook == "drain" else out - {name}
        most = max(most, len(out))
    return most


def replica(rig, name, service, period="50ms"):
    note = toml(["sh", "-c", _NOTE, rig.folder, name])
    return f"""
        [targets.{name}]
        pidfile = {toml(service.pidfile)}
        mode = "enforce"
        group = "web"
        policy = "periodic"
        period = "{period}"
        cooldown = 0
        budget.count = 1000
        cold = {{ signal = "TERM", downtime = 0 }}
        drain.command = {note}
        resume.command = {note}
    """
