"""Real servers with a pool of four workers, and paced clients that keep them all busy."""

import contextlib
import os
import sys
import threading

from tests.rigs.daemon import fetch
from tests.rigs.fetch import debian, debian_environment, pypi
from tests.rigs.runtimes import APPS

WORKERS = 4


def _python(*requirements):
    return {"PYTHONPATH": os.pathsep.join(map(str, [*map(pypi, requirements), APPS]))}


def gunicorn(folder, port, *flags):
    """Each of these gives a command and its environment."""
    command = [sys.executable, "-m", "gunicorn", "-w", WORKERS, "-b", f"127.0.0.1:{port}", *flags]
    return [*command, "pooled:wsgi"], _python("gunicorn==23.0.0")


def uvicorn(folder, port):
    command = [sys.executable, "-m", "uvicorn", "--workers", WORKERS, "--port", port]
    flags = ["--lifespan", "off", "--no-access-log", "pooled:asgi"]
    return [*command, *flags], _python("uvicorn==0.34.0", "h11==0.16.0")


def php_fpm(folder, port):
    """It speaks FastCGI, so it needs `nginx` in front."""
    tree = debian("php-fpm")
    (config := folder / "fpm.conf").write_text(
        f"error_log = {folder}/fpm.log\n[www]\nlisten = 127.0.0.1:{port}\nclear_env = no\n"
        f"pm = static\npm.max_children = {WORKERS}\n"
    )
    ffi = ["-d", f"extension={next(tree.rglob('ffi.so'))}", "-d", "ffi.enable=1"]
    program = next(tree.glob("usr/sbin/php-fpm*"))
    return [program, "-n", "-F", "-R", "-y", config, *ffi], debian_environment(tree)


def nginx(folder, port, location):
    tree = debian("nginx-light", "nginx")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (config := folder / "nginx.conf").write_text(
        f"daemon off; worker_processes {WORKERS}; pid {folder}/nginx.pid; events {{}}"
        f"http {{ access_log off; {paths} server {{ listen 127.0.0.1:{port};"
        f"location / {{ {location} }} }} }}"
    )
    return [tree / "usr/sbin/nginx", "-e", "stderr", "-c", config], debian_environment(tree)


def fastcgi_to(port):
    script = APPS / "pooled.php"
    return (
        f"fastcgi_pass 127.0.0.1:{port}; fastcgi_next_upstream off;"
        f"fastcgi_param SCRIPT_FILENAME {script}; fastcgi_param REQUEST_METHOD GET;"
    )


def apache(folder, port, backend):
    tree = debian("apache2-bin")
    modules = "".join(
        f"LoadModule {name}_module {tree}/usr/lib/apache2/modules/mod_{name}.so\n"
        for name in ("mpm_prefork", "authz_core", "proxy", "proxy_http")
    )
    (config := folder / "apache.conf").write_text(
        f"{modules}ServerName localhost\nListen 127.0.0.1:{port}\nPidFile apache.pid\n"
        f"ErrorLog apache.log\nUser #65534\nGroup #65534\nStartServers {WORKERS}\n"
        f"ProxyPass / {backend}/\n"
    )
    command = [tree / "usr/sbin/apache2", "-DFOREGROUND", "-d", folder, "-f", config]
    return command, debian_environment(tree)


def _ruby(package, folder, *arguments):
    tree = debian(package, "ruby", "ruby-rack")
    (rackup := folder / "config.ru").write_text(
        'run ->(_) { sleep 0.2; [200, {}, ["#{Process.pid} 0"]] }'
    )
    patterns = ("ruby/vendor_ruby", "ruby/[0-9]*", "*-linux-*/ruby/[0-9]*", "*/ruby/vendor_ruby/*")
    libraries = [path for pattern in patterns for path in tree.glob(f"usr/lib/{pattern}")]
    gems = [*tree.glob("usr/share/rubygems-integration/*"), *tree.glob("usr/lib/ruby/gems/*")]
    gems += tree.glob("usr/lib/*-linux-*/rubygems-integration/*")
    environment = debian_environment(tree) | {
        "RUBYLIB": os.pathsep.join(map(str, libraries)),
        "GEM_PATH": os.pathsep.join(map(str, gems)),
    }
    return ["ruby", tree / "usr/bin" / package, *arguments, rackup], environment


def puma(folder, port):
    return _ruby("puma", folder, "-q", "-w", WORKERS, "-t", "1:1", "-b", f"tcp://127.0.0.1:{port}")


def unicorn(folder, port):
    (config := folder / "unicorn.rb").write_text(f"worker_processes {WORKERS}")
    return _ruby("unicorn", folder, "-E", "none", "-c", config, "-l", f"127.0.0.1:{port}")


class Load:
    def __init__(self):
        self.answers, self.failures = [], []

    @property
    def leakers(self):
        return {int(answer.split()[0]) for answer in self.answers if answer.endswith(" 1")}


@contextlib.contextmanager
def load(url, clients=WORKERS, most=5000):
    """Each client sends a request as soon as its last is answered, which takes a while."""
    result, stopped = Load(), threading.Event()

    def ask():
        for _ in range(most):
            if stopped.wait(0.01):
                return
            try:
                result.answers.append(fetch(url))
            except Exception as error:
                result.failures.append(repr(error))
                stopped.wait(0.1)

    threads = [threading.Thread(target=ask) for _ in range(clients)]
    for thread in threads:
        thread.start()
    try:
        yield result
    finally:
        stopped.set()
        for thread in threads:
            thread.join()
