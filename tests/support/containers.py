"""Containers' own commands and variables, run as local processes.

Only places change. Each container has a folder for its root, so a file that it does not mount is missing,
and each of its ports becomes a free one on loopback. No name is ever looked up.
"""

import os
import re
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from deploy import image
from deploy.cluster.gateway import find_nginx
from deploy.cluster.process import LOOPBACK, Process, reserve_port
from tests.support.processes import needs_tools

_PATH = re.compile(r"(?<![\w./])/(?=(?:data|etc|keys|tls|tmp)/)")
_ADDRESS = re.compile(r"([\w.-]+):(\d+)$")

# This checkout's programs stand in for the image's.
HOST_ENV = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}


@dataclass
class Container:
    name: str
    root: Path
    command: list
    env: dict = field(default_factory=dict)
    ports: dict = field(default_factory=lambda: defaultdict(reserve_port))
    process: Process | None = None

    def address(self, port):
        return f"{LOOPBACK}:{self.ports[port]}"

    def local(self, text):
        return _PATH.sub(f"{self.root}/", text)

    def write(self, path, text):
        file = self.root / path.lstrip("/")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(self.local(text))


class Containers:
    def __init__(self, folder):
        self.folder = folder
        self.replicas = defaultdict(list)

    def __iter__(self):
        return (container for replicas in self.replicas.values() for container in replicas)

    def add(self, name, command, env=None):
        root = self.folder / f"{name}-{len(self.replicas[name]) + 1}"
        (root / "tmp").mkdir(parents=True)
        self.replicas[name].append(Container(name, root, command, env or {}))
        return self.replicas[name][-1]

    def addresses(self, name, port):
        assert self.replicas.get(name), f"No container is named {name}."
        return [replica.address(port) for replica in self.replicas[name]]

    def prepare(self, container, is_ready, overrides=None):
        """`overrides` are variables that point at the test's own servers."""
        overrides = overrides or {}
        env = {**image.environment(), **container.env}
        # A new cache would cost a whole compilation. `make check-image` tries it.
        del env["NUMBA_CACHE_DIR"]
        env = {name: self._local(container, value) for name, value in env.items() if name not in overrides}
        container.process = Process(
            container.name,
            [container.local(word) for word in container.command],
            env={**HOST_ENV, **env, **overrides},
            log=container.root / "log",
            is_ready=is_ready,
        )

    def prepare_gateway(self, gateway, domain, is_ready):
        """Run start.sh up to its call of nginx, then put in the addresses that `resolve` would find."""
        with needs_tools():
            nginx = find_nginx()
        gateway.write("/etc/resolv.conf", f"search {domain or 'example.com'} other\nnameserver {LOOPBACK}\n")
        gateway.write("/bin/nginx", '#!/bin/sh\nprintf "%s\\n" "$@"\n')
        (gateway.root / "bin/nginx").chmod(0o755)
        arguments = subprocess.check_output(
            map(gateway.local, gateway.command), env={"PATH": f"{gateway.root}/bin:{os.defpath}"}, text=True
        ).splitlines()

        def servers(match):
            return " ".join(f"server {at}{match[3]};" for at in self.addresses(match[1], int(match[2])))

        config, suffix = Path(arguments[-1]), re.escape(f".{domain}" if domain else "")
        text = re.sub(rf"server (\w+){suffix}:(\d+) resolve(.*?);", servers, config.read_text())
        assert " resolve " not in text, f"The gateway asks for a name that DNS would not know:\n{text}"
        config.write_text(text)
        for file in (gateway.root / "etc/gateway").glob("*.conf"):
            text = re.sub(
                r"listen (\d+)", lambda at: f"listen {gateway.address(int(at[1]))}", file.read_text()
            )
            file.write_text(text)
        gateway.process = Process("gateway", [nginx, *arguments], log=gateway.root / "log", is_ready=is_ready)

    @contextmanager
    def running(self):
        processes = [container.process for container in self if container.process]
        try:
            for process in processes:
                process.start()
            # The repository first, since the others would wait for it in vain.
            for process in sorted(processes, key=lambda each: each.name not in ("redis", "repository")):
                process.wait_ready()
            yield self
        finally:
            for process in processes:
                process.kill()

    def _local(self, container, value):
        def on_loopback(match):
            if match[1] == LOOPBACK:
                return match[0]
            if match[1] == "0.0.0.0":
                return container.address(int(match[2]))
            found = self.addresses(match[1], int(match[2]))
            return found[0] if len(found) == 1 else "ipv4:" + ",".join(found)

        return container.local(_ADDRESS.sub(on_loopback, value))
