"""How the time and memory of `rejuv analyze` grow with the rows.

    python -m benchmarks.analyze [--rows N] [--form NAME]

Exits with 1 if ten times the rows take over 13 times the processor time, or a million rows take
500 MiB. Times are shown, and not judged, since they depend on the machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

START = 1_700_000_000
MIB = 2**20


def _dated(form, at):
    return time.strftime(form, time.gmtime(at))


#: Each form's first text, its row, what parts its rows, and its last text.
FORMS = {
    "csv": ("time,rss_bytes,fds,threads\n", lambda t, v: f"{t}.5,{v},{40 + v % 5},8", "\n", "\n"),
    "grafana": (
        '\ufeff"Time","rss"\r\n',
        lambda t, v: f"{_dated('%Y-%m-%d %H:%M:%S', t)},{v / MIB:.2f} MiB",
        "\r\n",
        "",
    ),
    "spreadsheet": (
        "Zeit;rss_mib\n",
        lambda t, v: _dated("%d.%m.%Y %H:%M:%S;", t) + f"{v / MIB:.4f}".replace(".", ","),
        "\n",
        "\n",
    ),
    "pidstat": (
        "# Time UID PID minflt/s majflt/s VSZ RSS %MEM Command\n",
        lambda t, v: f"{t} 0 4242 1.00 0.00 2000000 {v // 1024} 0.50 web",
        "\n",
        "\n",
    ),
    "prometheus": (
        '{"data":{"resultType":"matrix","result":[{"metric":{"__name__":"rss_bytes"},"values":[',
        lambda t, v: f'[{t},"{v}"]',
        ",",
        "]}]}}",
    ),
}


def write(path, form, rows):
    """A leak under a sawtooth, sampled every second."""
    first, row, between, last = FORMS[form]
    ages = np.arange(rows)
    noise = np.random.default_rng(0).normal(0, 2, rows)
    values = ((200 + 400 * ages / rows + ages % 300 / 10 + noise) * MIB).astype(int)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(first)
        for age, value in enumerate(values):
            file.write(between * (age > 0) + row(START + age, int(value)))
        file.write(last)


def measure(path):
    """Seconds on the clock, seconds of processor time and peak MiB, with the report written."""
    command = [sys.executable, "-m", "rejuv", "analyze", path, "--limit", "1GiB", "--json"]
    began = time.perf_counter()
    with subprocess.Popen(
        [*command, "--report", path.with_suffix(".html")],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        output = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    assert any(one["verdict"] == "aging" for one in json.loads(output)["series"])
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--form", choices=FORMS, action="append")
    options = parser.parse_args()
    print(f"{'form':12} {'rows':>10} {'clock s':>8} {'CPU s':>6} {'MiB':>5} {'CPU ratio':>10}")
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history")
        for form in options.form or FORMS:
            spent = []
            for rows in (options.rows // 10, options.rows):
                write(path, form, rows)
                clock, cpu, peak = measure(path)
                spent.append(cpu)
                ratio = f"{cpu / spent[0]:.1f}" if rows == options.rows else ""
                print(f"{form:12} {rows:10,} {clock:8.1f} {cpu:6.1f} {peak:5.0f} {ratio:>10}")
            passed &= spent[1] < 13 * spent[0] and peak < 500 * max(rows / 1e6, 1)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
