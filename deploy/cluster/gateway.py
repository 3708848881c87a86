"""nginx in front of local services, with the routes that Compose uses."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from deploy.cluster.process import LOOPBACK, MissingToolError, Process
from deploy.health import is_serving

_RULES = Path(__file__).resolve().parent.parent / "gateway"

_CONFIG = """\
daemon off;
pid nginx.pid;
error_log stderr warn;
worker_rlimit_nofile 16384;
events {{ worker_connections 8192; }}
http {{
    access_log off;
    client_body_temp_path body;
    fastcgi_temp_path fastcgi;
    proxy_temp_path proxy;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
{upstreams}
    include maps.conf;
    server {{
        listen {address};
        http2 on;
        set $protocol grpc;
        include routes.conf;
    }}
}}
"""


def find_nginx() -> str:
    # Debian keeps it in a folder that is on root's PATH only.
    nginx = shutil.which("nginx", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
    if not nginx:
        raise MissingToolError(
            "The gateway needs nginx: `apt install nginx` or `brew install nginx`. "
            "`pathmarket dev` runs a market without it."
        )
    return nginx


def nginx_version(nginx: str) -> tuple[int, ...]:
    banner = subprocess.run([nginx, "-v"], capture_output=True, text=True, check=False).stderr
    if not (version := re.search(r"/(\d+)\.(\d+)\.(\d+)", banner)):
        raise MissingToolError(f"`{nginx} -v` gives no version: {banner.strip()}")
    return tuple(map(int, version.groups()))


def adapt_config(config: str, nginx: str) -> str:
    """Before 1.25.1, nginx has no `http2` directive, and takes the word as a parameter of `listen`."""
    if nginx_version(nginx) < (1, 25, 1):
        return re.sub(r";\s*http2 on;", " http2;", config)
    return config


def gateway(folder: Path, port: int, replicas: Mapping[str, Sequence[str]]) -> Process:
    """`replicas` has the addresses of each service. The gateway is ready once it reaches the repository."""
    nginx, address, home = find_nginx(), f"{LOOPBACK}:{port}", folder / "gateway"
    # Not the repository, which would list its internal API too.
    reflection = [
        at for service, addresses in replicas.items() if service != "repository" for at in addresses
    ]
    upstreams = "\n".join(
        f"    upstream {name} {{ {' '.join(f'server {at} max_fails=0;' for at in addresses)} keepalive 64; }}"
        for name, addresses in {**replicas, "reflection": reflection}.items()
    )
    home.mkdir(parents=True, exist_ok=True)
    for name in "maps.conf", "routes.conf":
        shutil.copyfile(_RULES / name, home / name)
    config = _CONFIG.format(upstreams=upstreams, address=address)
    (home / "nginx.conf").write_text(adapt_config(config, nginx))
    return Process(
        "gateway",
        [nginx, "-e", "stderr", "-p", home, "-c", home / "nginx.conf"],
        log=folder / "logs/gateway.log",
        is_ready=lambda: is_serving(address),
        address=address,
    )
