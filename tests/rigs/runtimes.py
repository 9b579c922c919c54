"""Real JVMs, Node, pm2 and .NET, unpacked under .cache/, and the programs that they run."""

import functools
import hashlib
import json
import os
import shutil
from pathlib import Path

from tests.rigs.fetch import built_once, debian, debian_environment, pypi, run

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


def dotnet_app(folder, settings):
    """The command that runs apps/App.cs on .NET Core 3.1, which PyPI has. Mono compiles it."""
    mono = debian("mono-mcs")
    libraries = {"MONO_PATH": f"{mono}/usr/lib/mono/4.5", "MONO_CFG_DIR": f"{mono}/etc"}
    compiler = (mono / "usr/bin/mono-sgen", mono / "usr/lib/mono/4.5/mcs.exe", "-noconfig")
    environment = debian_environment(mono) | libraries
    run(*compiler, f"-out:{folder}/App.dll", APPS / "App.cs", env=environment)
    options = {
        "framework": {"name": "Microsoft.NETCore.App", "version": "3.1.0"},
        "configProperties": {"System.Globalization.Invariant": True, **settings},
    }
    (folder / "App.runtimeconfig.json").write_text(json.dumps({"runtimeOptions": options}))
    (dotnet := pypi("dotnetcore2==3.1.23") / "dotnetcore2/bin/dotnet").chmod(0o755)
    return [dotnet, folder / "App.dll"]
