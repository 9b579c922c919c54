"""SIGKILL at any moment loses nothing and repeats nothing."""

import random
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from rejuv.store.records import Action, Life
from tests.rigs import wait
from tests.rigs.daemon import KILL, target, toml

KILLS, BUDGET, PER = 200, 3, 3.0


def test_two_hundred_kills(rig, record_property):
    service, notes = rig.service(), rig.folder / "notes"
    notes.touch()

    def hook(then):
        note = f'echo "$REJUV_HOOK $REJUV_ACTION_ID ${{REJUV_PID:-none}}" >> {notes}'
        return toml(["sh", "-c", f"{note}; sleep 0.03; {then}"])

    daemon = rig.daemon(
        target(
            service,
            'policy = "periodic"\nperiod = "200ms"',
            f"budget = {{ count = {BUDGET}, per = {PER} }}",
            f"drain.command = {hook('true')}",
            f"cold.command = {hook(KILL)}",
            f"resume.command = {hook('true')}",
        ),
        interval="50ms",
        start=False,
    )
    script = Path(wait.__file__).with_name("respawn.py")
    command = [sys.executable, script, "run", "-c", daemon.config, "--log-format", "json"]
    rng, recorded, caught_in = random.Random(6), {}, Counter()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with daemon.log.open("a") as log, subprocess.Popen(command, stderr=log, **pipes) as respawn:
        for _ in range(KILLS):
            size = notes.stat().st_size
            print(file=respawn.stdin, flush=True)
            # The sleeps choose the moment of the kill: soon after a start, or after a hook's.
            if rng.random() < 0.5 or not size:
                wait.wait_for(lambda size=size: notes.stat().st_size > size, "a hook", every=0.005)
            time.sleep(rng.uniform(0, 0.2))
            print(file=respawn.stdin, flush=True)
            assert respawn.stdout.readline() == "-9\n"

            lives = {life.id: life.ending for life in daemon.records(Life)}
            assert recorded.keys() <= lives.keys()
            assert all(lives[key] == ending for key, ending in recorded.items() if ending)
            recorded = lives
            caught_in.update(a.stage.value for a in daemon.records(Action) if not a.outcome)

    daemon.configure(daemon.config.read_text().partition("\n\n")[2].replace("200ms", "1h"))
    daemon.start().wait_for(lambda: daemon.records(Action)[-1].outcome, "the last outcome")
    actions = daemon.records(Action)
    runs = [line.split() for line in notes.read_text().splitlines()]
    colds = [(action, pid) for step, action, pid in runs if step == "cold"]
    record_property("kills_in_mid_action", dict(caught_in))

    assert min(caught_in[stage] for stage in ("drain", "hook", "ready")) > 0
    assert len(colds) == len(dict(colds)) == len({pid for _, pid in colds}) == len(service.lives)
    assert {action for _, action, _ in runs} <= {action.id for action in actions}
    assert sum(action.outcome == "success" for action in actions) == len(colds)
    starts = [action.started for action in actions]
    assert all(b - a >= PER for a, b in zip(starts, starts[BUDGET:], strict=False))
    assert daemon.events("blocked", gate="budget")
    # Every drain was undone, and no restart of ours was taken for a crash.
    assert {a for step, a, _ in runs if step == "drain"} <= {a for s, a, _ in runs if s == "resume"}
    assert "failed" not in {life.ending for life in daemon.records(Life)}
