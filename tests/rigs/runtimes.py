"""Real JVMs, Node and pm2, unpacked under .cache/, and the programs that they run in tests."""

import functools
import hashlib
import os
import shutil
from pathlib import Path

from tests.rigs.fetch import built_once, debian, debian_environment, run

APPS = Path(__file__).with_name("apps")
_JDK = "openjdk-17-jdk-headless"
_NPM_PACKAGES = ("pm2@7.0.4", "prom-client@15.1.3")


@functools.cache
def jdk():
    """The folder that holds java, javac and jcmd."""
    if (javac := shutil.which("javac")) and (Path(javac).resolve().parent / "jcmd").exists():
        return Path(javac).resolve().parent
    tree = debian(_JDK, _JDK.replace("-jdk-", "-jre-"))

    def point_links_into_tree(_):
        for link in tree.rglob("*"):
            if link.is_symlink() and (target := link.readlink()).is_absolute():
                inside = tree / target.relative_to("/")
                if inside.exists():
                    link.unlink()
                    link.symlink_to(inside)

    built_once("jdk-links", point_links_into_tree)
    return next(tree.glob("usr/lib/jvm/java-17-*/bin"))


def java_app(*flags):
    """The command that runs apps/App.java."""
    source = APPS / "App.java"
    digest = hashlib.sha256(source.read_bytes()).hexdigest()[:12]
    compile_into = functools.partial(run, jdk() / "javac", source, "-d")
    classes = built_once(f"java-app-{digest}", compile_into)
    return [jdk() / "java", "-XX:TieredStopAtLevel=1", *flags, "-cp", classes, "App"]


@functools.cache
def node_environment():
    """One whose PATH has node, npm and pm2, and in which prom-client can be required."""
    installed = shutil.which("node") and shutil.which("npm")
    environment = dict(os.environ) if installed else debian_environment(debian("nodejs", "npm"))

    def install(folder):
        quiet = ("--no-audit", "--no-fund", "--ignore-scripts", "--no-package-lock")
        run("npm", "install", *quiet, "--prefix", folder, *_NPM_PACKAGES, env=environment)

    modules = built_once("npm-" + "-".join(_NPM_PACKAGES), install) / "node_modules"
    path = f"{modules / '.bin'}{os.pathsep}{environment['PATH']}"
    return environment | {"PATH": path, "NODE_PATH": str(modules)}


def node_app(*flags):
    """The command that runs apps/app.js, in `node_environment`."""
    return [shutil.which("node", path=node_environment()["PATH"]), *flags, APPS / "app.js"]
