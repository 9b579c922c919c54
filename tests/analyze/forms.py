"""One recording of a process's memory, written as each tool would write it."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

#: The host's memory, in KiB.
TOTAL = 8 * 2**20


@dataclass(frozen=True)
class Form:
    #: From rows of a moment and the KiB in use, to the file.
    write: Callable
    #: What the summary says it was read from, and the series that holds the memory.
    source: str
    column: str
    #: What a KiB more in use adds to that series.
    scale: float = 1024


def lines(row, first="", last=""):
    return lambda rows: first + "".join(row(at, kib) + "\n" for at, kib in rows) + last


def date(at):
    return f"{at:%a %b %e %T} UTC {at:%Y}"


def epoch(at):
    return int(at.timestamp())


def since(row, first=""):
    """For tools that count from their own start."""
    return lambda rows: lines(lambda at, kib: row((at - rows[0][0]).total_seconds(), kib), first)(
        rows
    )


def localized(at, days, months, form):
    day, month = days.split()[at.weekday()], months.split()[at.month - 1]
    return at.strftime(form.replace("%a", day).replace("%b", month))


def german(at):
    at = at.astimezone(timezone(timedelta(hours=1)))
    months = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"
    return localized(at, "Mo Di Mi Do Fr Sa So", months, "%a %-d. %b %T CET %Y")


def french(at):
    months = "janv. févr. mars avril mai juin juil. août sept. oct. nov. déc."
    return localized(at, "lun. mar. mer. jeu. ven. sam. dim.", months, "%a %d %b %Y %T UTC")


def spanish(at):
    months = "ene feb mar abr may jun jul ago sep oct nov dic"
    return localized(at, "lun mar mié jue vie sáb dom", months, "%a %d %b %Y %T UTC")


def russian(at):
    months = "янв фев мар апр мая июн июл авг сен окт ноя дек"
    return localized(at, "Пн Вт Ср Чт Пт Сб Вс", months, "%a %d %b %Y %T UTC")


def japanese(at):
    return localized(at, "月 火 水 木 金 土 日", "- " * 12, "%Y年 %_m月 %e日 %a曜日 %T UTC")


def report(day, clock, header, row):
    """sysstat prints the date once, at the top."""

    def write(rows):
        start = rows[0][0]
        top = (
            f"Linux 6.1.0 (host) \t{start:{day}} \t_x86_64_\t(2 CPU)\n\n{start:{clock}} {header}\n"
        )
        last = f"Average: {row(rows[0][1])}\n"
        return lines(lambda at, kib: f"{at:{clock}} {row(kib)}", top, last)(rows)

    return write


def pidstat(day, clock, row="0 42 1.00 0.00 9000000 {} 2.00 web"):
    return report(day, clock, "UID PID minflt/s majflt/s VSZ RSS %MEM Command", row.format)


def sar(day, clock):
    header = "kbmemfree kbavail kbmemused %memused kbbuffers kbcached"
    return report(day, clock, header, lambda kib: f"900 {TOTAL - kib} {kib} 40,12 100 400")


def top(size=str):
    def frame(at, kib):
        days, rest = divmod(epoch(at) - 10**9, 86400)
        return (
            f"top - {at:%T} up {days} days, {rest // 3600:2}:{rest // 60 % 60:02},  1 user\n"
            "Tasks:   2 total,   0 running\n"
            "MiB Mem :  8192.0 total,  310.5 free,    772.3 used,   1444.9 buff/cache\n\n"
            "  PID USER  PR  NI    VIRT    RES    SHR S  %CPU  %MEM     TIME+ COMMAND\n"
            f"   42 www   20   0    8.6g {size(kib)}   5000 S   0.0   2.0   0:01.00 web\n"
            "    2 root  rt -20       0      0      0 S   0.0   0.0   0:00.00 kthreadd\n"
        )

    return lines(frame)


def free(unit):
    def frame(at, kib):
        total, used = int(TOTAL * unit), int(kib * unit)
        return (
            f"{date(at)}\n      total used free shared buff/cache available\n"
            f"Mem: {total} {used} 0 0 0 {total - used}\nSwap: 0 0 0"
        )

    return lines(frame)


def old_free(at, kib):
    return (
        f"{date(at)}\n  total used free shared buffers cached\nMem: {TOTAL} {TOTAL} 0 0 10 10\n"
        f"-/+ buffers/cache: {kib} {TOTAL - kib}\nSwap: 0 0 0"
    )


def unified(rows):
    return "[0.004s][info][gc] Using G1\n" + "".join(
        f"[{at:%FT%T.000%z}][info][gc] GC({2 * count}) Pause Young (Normal) (G1 Evacuation Pause) "
        f"{kib // 1024 + 99}M->{kib // 1024}M(8192M) 4.967ms\n"
        f"[{at:%FT%T.400%z}][info][gc] GC({2 * count + 1}) Pause Remark 8000M->8000M(8192M) 1.2ms\n"
        for count, (at, kib) in enumerate(rows)
    )


def parallel(age, kib):
    return (
        f"{age:.3f}: [Full GC (Ergonomics) [PSYoungGen: 512K->0K(9216K)] [ParOldGen: 7K->7K(9K)] "
        f"{kib + 999}K->{kib}K({TOTAL}K), [Metaspace: 30K->30K(1056768K)], 0.01 secs]"
    )


def tenuring(at, kib):
    return (
        f"{at:%FT%T.000%z}: [GC (Allocation Failure) {at:%FT%T.000%z}: [ParNew\n"
        "Desired survivor size 1024 bytes, new threshold 6 (max 6)\n"
        f": 700K->44K(786K), 0,006 secs] {kib + 656}K->{kib}K({TOTAL}K), 0,007 secs]\n"
        f"{at:%FT%T.500%z}: [GC (CMS Initial Mark) [1 CMS-initial-mark: 1K(7K)] 2K(9K), 0,1 secs]"
    )


def old_g1(age, kib):
    return (
        f"{age:.3f}: [GC pause (G1 Evacuation Pause) (young), 0.004 secs]\n"
        "   [Eden: 24.0M(24.0M)->0.0B(21.0M) Survivors: 0.0B->3072.0K "
        f"Heap: 8000.0M(8192.0M)->{kib / 1024:.1f}M(8192.0M)]\n"
        f"{age + 0.5:.3f}: [GC cleanup 8000M->8000M(8192M), 0.001 secs]"
    )


def cloudwatch_pages(rows):
    def page(part):
        times, values = [at.isoformat() for at, _ in part], [kib * 1024.0 for _, kib in part]
        result = {"Id": "m1", "Label": "mem_used", "Timestamps": times, "Values": values}
        return json.dumps({"MetricDataResults": [result]}, indent=1) + "\n"

    return page(rows[:9:-1]) + page(rows[9::-1])


def document(wrap, record):
    return lambda rows: json.dumps(wrap([record(at, kib) for at, kib in rows]))


def workbook(*sheets):
    """An xlsx file, of sheets that are lists of rows, or of a dictionary of cells by address."""
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def cell(value, address=""):
        place = f' r="{address}"' if address else ""
        if isinstance(value, datetime):
            return f'<c{place} s="1"><v>{value.timestamp() / 86400 + 25569}</v></c>'
        if isinstance(value, str):
            return f'<c{place} t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c{place}><v>{value}</v></c>"

    def data(sheet):
        if isinstance(sheet, dict):
            return "".join(f"<row>{cell(value, at)}</row>" for at, value in sheet.items())
        return "".join(f"<row>{''.join(map(cell, row))}</row>" for row in sheet)

    def links(targets):
        listed = (
            f'<Relationship Id="{i}" Type="{kind}/{t}" Target="{to}"/>' for i, t, to in targets
        )
        return f"<Relationships>{''.join(listed)}</Relationships>"

    numbers = range(1, len(sheets) + 1)
    listed = "".join(f'<sheet name="Sheet{n}" sheetId="{n}" r:id="s{n}"/>' for n in numbers)
    parts = {
        "_rels/.rels": links([("w", "officeDocument", "xl/workbook.xml")]),
        "xl/workbook.xml": f'<workbook xmlns:r="{kind}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": links((f"s{n}", "worksheet", f"s{n}.xml") for n in numbers),
        "xl/styles.xml": '<styleSheet><cellXfs><xf/><xf numFmtId="22"/></cellXfs></styleSheet>',
    }
    for number, sheet in zip(numbers, sheets, strict=True):
        parts[f"xl/s{number}.xml"] = f"<worksheet><sheetData>{data(sheet)}</sheetData></worksheet>"
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in parts.items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return packed.getvalue()


LOOP, GC = "lines that begin with a date", "a JVM's GC log"
DOCKER_HEADER = (
    "CONTAINER ID   NAME   CPU %   MEM USAGE / LIMIT   MEM %   NET I/O   BLOCK I/O   PIDS"
)
VMSTAT_HEADER = (
    "procs -----------memory---------- ---swap-- -----io---- -system-- ------cpu-----\n"
    " r  b   swpd   free   buff  cache   si   so    bi    bo   in   cs us sy id wa st"
)
FORMS = {
    "csv": Form(lines(lambda at, k: f"{epoch(at)},{k}", "time,rss_kb\n"), "a table", "rss_kb"),
    "csv with a broken heading": Form(
        lines(lambda at, k: f"{at:%F %T};{k}", 'time;"RSS\n(KiB)"\n'), "a table", "RSS (KiB)"
    ),
    "csv with date's times": Form(
        lines(lambda at, k: f"{french(at)},{TOTAL - k}", "date,kbavail\n"),
        "a table",
        "kbavail",
        -1024,
    ),
    "table with AM and PM": Form(
        lines(lambda at, k: f"{at:%F %I:%M:%S %p} {k}", "date time half rss_kb\n"),
        "a table",
        "rss_kb",
    ),
    "xlsx": Form(lambda rows: workbook([("When", "RSS (KiB)"), *rows]), "a workbook", "RSS (KiB)"),
    "prometheus": Form(
        document(
            lambda values: {"result": [{"metric": {"__name__": "rss_bytes"}, "values": values}]},
            lambda at, k: [epoch(at), str(k * 1024)],
        ),
        "Prometheus JSON",
        "rss_bytes",
    ),
    "pidstat": Form(pidstat("%m/%d/%Y", "%I:%M:%S %p"), "pidstat", "RSS (KiB)"),
    "pidstat in Japanese": Form(pidstat("%Y年%m月%d日", "%H時%M分%S秒"), "pidstat", "RSS (KiB)"),
    "pidstat in Finnish": Form(pidstat("%d.%m.%Y", "%H.%M.%S"), "pidstat", "RSS (KiB)"),
    "pidstat in colour": Form(
        pidstat(
            "%F", "%T", "\x1b[32;22m 0 42\x1b[0m 1,00 0,00 90 \x1b[34;1m{}\x1b[0m 2,00 web\x1b[0m"
        ),
        "pidstat",
        "RSS (KiB)",
    ),
    "sar": Form(sar("%m/%d/%y", "%T"), "sar", "kbavail", -1024),
    "sadf -d": Form(
        lines(
            lambda at, k: f"host;600;{at:%F %T} UTC;{TOTAL - k};{k}",
            "# hostname;interval;timestamp;kbmemfree;kbmemused\n",
        ),
        "sadf",
        "kbmemfree",
        -1024,
    ),
    "sadf -p": Form(
        lines(lambda at, k: f"host\t600\t{epoch(at)}\t-\tkbmemused\t{k}"), "sadf", "kbmemused"
    ),
    "sadf -j": Form(
        document(
            lambda samples: {"sysstat": {"hosts": [{"statistics": samples}]}},
            lambda at, k: {
                "timestamp": {"date": f"{at:%F}", "time": f"{at:%T}"},
                "memory": {"memused": k},
            },
        ),
        "sadf",
        "kbmemused",
    ),
    "top": Form(top(), "top", "RES"),
    "top -e m": Form(top(lambda k: f"{k / 1024:.1f}m".replace(".", ",")), "top", "RES"),
    "vmstat -t": Form(
        lines(
            lambda at, k: f" 1 0 0 {TOTAL - k} 10 40 0 0 0 19 823 616 18 2 80 0 0 {at:%F %T}",
            f"{VMSTAT_HEADER}    UTC\n",
        ),
        "vmstat",
        "free",
        -1024,
    ),
    "ps": Form(lines(lambda at, k: f"{date(at)}\n PID COMMAND RSS\n 42 my web {k}"), "ps", "RSS"),
    "ps aux | grep": Form(
        lines(
            lambda at, k: (
                f"{german(at)}\nwww 42 1.6 0.0 9000000 {k} ? Ssl Mar14 0:00 web --port 80\n"
                f"root {epoch(at) % 999983} 0.0 0.0 6000 2000 pts/0 S+ 08:27 0:00 grep web"
            )
        ),
        "ps",
        "web --port 80: RSS",
    ),
    "free": Form(free(1), "free", "available", -1024),
    "free -m": Form(free(1 / 1024), "free", "used"),
    "free -b": Form(free(1024), "free", "used"),
    "old free": Form(lines(old_free), "free", "used"),
    "free | grep": Form(
        lines(lambda at, k: f"{epoch(at)} Speicher: {TOTAL} {k} 0 0 0 {TOTAL - k}"), "free", "used"
    ),
    "VmRSS": Form(lines(lambda at, k: f"{japanese(at)}\nVmRSS:\t {k} kB"), "/proc", "VmRSS"),
    "meminfo": Form(
        lines(lambda at, k: f"[{at:%FT%T%z}] MemAvailable: {TOTAL - k} kB"),
        "/proc",
        "MemAvailable",
        -1024,
    ),
    "date and a value": Form(lines(lambda at, k: f"{date(at)} {k}"), LOOP, "value", 1),
    "date in Spanish": Form(lines(lambda at, k: f"{spanish(at)}: {k} kB"), LOOP, "value"),
    "date above values": Form(lines(lambda at, k: f"{russian(at)}\n9\n{k}"), LOOP, "value 2", 1),
    "date above bytes": Form(
        lines(lambda at, k: f"{epoch(at)}\n{10**9 + 200 * k}"), LOOP, "value", 200
    ),
    "date and names": Form(
        lines(lambda at, k: f"{at:%F %T} pid=42 rss_kb={k} fds=9"), LOOP, "rss_kb"
    ),
    "mprof": Form(
        lines(lambda at, k: f"MEM {k / 1024:.6f} {epoch(at)}.0000", "CMDLINE web\n"), "mprof", "MEM"
    ),
    "unified GC log": Form(unified, GC, "heap after GC"),
    "Parallel GC log": Form(since(parallel), GC, "heap after GC"),
    "CMS log": Form(lines(tenuring), GC, "heap after GC"),
    "older G1 log": Form(since(old_g1), GC, "heap after GC"),
    "-verbose:gc": Form(
        since(lambda age, k: f"{age:.3f}: [GC {k + 99}K->{k}K({TOTAL}K), 0.01 secs]"),
        GC,
        "heap after GC",
    ),
    "jstat": Form(
        since(
            lambda age, k: f"{age + 9:.1f} {TOTAL}.0 {k}.0 {age:.0f} 0.100 0 - 0.100",
            "Timestamp OC OU YGC YGCT FGC CGC GCT\n",
        ),
        "jstat",
        "OU",
    ),
    "docker stats": Form(
        lines(
            lambda at, k: (
                f"{date(at)}\n\x1b[2J\x1b[H{DOCKER_HEADER}\n0123456789ab   web   0.15%   "
                f"{k / 1024:.1f}MiB / 8GiB   2.44%   1.2kB / 0B   4.1MB / 0B   8"
            )
        ),
        "docker stats",
        "memory",
    ),
    "docker stats --format": Form(
        lines(lambda at, k: f"{at:%FT%TZ},web,{k / 1024:.1f}MiB / 8GiB"), "docker stats", "memory"
    ),
    "docker stats as JSON": Form(
        lines(lambda at, k: f'{epoch(at)} {{"MemUsage":"{k}KiB / 8GiB","Name":"web","PIDs":"8"}}'),
        "docker stats",
        "memory",
    ),
    "kubectl top": Form(
        lines(
            lambda at, k: (
                f"{date(at)}\nNAMESPACE NAME CPU(cores) MEMORY(bytes)\n"
                f"shop web-1 5m {k // 1024}Mi\nshop db-0 7m 300Mi"
            )
        ),
        "kubectl top",
        "shop/web-1: memory",
    ),
    "CloudWatch console": Form(
        lines(
            lambda at, k: f"{at:%Y/%m/%d %T},{(TOTAL - k) * 1024}",
            "Id,m1\nStatusCode,Complete\nMessages,\nFull label,AWS/RDS FreeableMemory\nLabel,db\n",
        ),
        "CloudWatch",
        "db",
        -1024,
    ),
    "get-metric-data": Form(cloudwatch_pages, "CloudWatch", "mem_used"),
    "get-metric-statistics": Form(
        document(
            lambda points: {"Label": "Heap", "Datapoints": points[1::2] + points[::2]},
            lambda at, k: {"Timestamp": at.isoformat(), "Average": k, "Unit": "Kilobytes"},
        ),
        "CloudWatch",
        "Heap",
    ),
    "Zabbix history": Form(
        lines(lambda at, k: f"7,{epoch(at)},{k},{k * 7919 % 10**9}", "itemid,clock,value,ns\n"),
        "Zabbix",
        "value",
        1,
    ),
    "Zabbix API": Form(
        document(
            lambda rows: {"jsonrpc": "2.0", "result": rows, "id": 1},
            lambda at, k: {
                "itemid": "7",
                "clock": str(epoch(at)),
                "num": "60",
                "value_avg": str(k),
            },
        ),
        "Zabbix",
        "value_avg",
        1,
    ),
    "Zabbix export": Form(
        lines(
            lambda at, k: json.dumps(
                {
                    "name": "Available memory",
                    "clock": epoch(at),
                    "ns": 5,
                    "value": (TOTAL - k) * 1024,
                }
            )
        ),
        "Zabbix",
        "Available memory",
        -1024,
    ),
    "dotnet-counters": Form(
        lines(
            lambda at, k: (
                f"{at:%d.%m.%Y %T},System.Runtime,Working Set (MB),Metric,{k / 1024}\n"
                f"{at:%d.%m.%Y %T},System.Runtime,Allocation Rate (B / 1 sec),Rate,{k}"
            ),
            "Timestamp,Provider,Counter Name,Counter Type,Mean/Increment\n",
        ),
        "dotnet-counters",
        "Working Set (MB)",
    ),
    "dotnet-counters as JSON": Form(
        document(
            lambda events: {"TargetProcess": "web", "Events": events},
            lambda at, k: {
                "timestamp": f"{at:%F %TZ}",
                "name": "dotnet.process.memory.working_set (By)",
                "counterType": "Metric",
                "value": k * 1024,
            },
        ),
        "dotnet-counters",
        "dotnet.process.memory.working_set (By)",
    ),
    "perfmon": Form(
        lines(
            lambda at, k: f'"{at + timedelta(hours=1):%m/%d/%Y %T}.000","{k * 1024}"," "',
            r'"(PDH-CSV 4.0) (W. Europe Standard Time)(-60)","\\H\Process(web)\Private Bytes",'
            r'"\\H\Memory\Pages/sec"' + "\n",
            "Exiting, please wait...\n",
        ),
        "Windows performance counters",
        r"\\H\Process(web)\Private Bytes",
    ),
}


def recording(start, step, used):
    return [(datetime.fromtimestamp(start + step * at, UTC), int(k)) for at, k in enumerate(used)]
