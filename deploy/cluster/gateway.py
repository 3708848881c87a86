"""nginx in front of local services, with the routes that Compose uses."""

import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from deploy.cluster.process import LOOPBACK, MissingToolError, Process
from deploy.health import is_serving

_ROUTES = Path(__file__).resolve().parent.parent / "gateway/routes.conf"

_CONFIG = """\
daemon off;
pid nginx.pid;
error_log stderr warn;
events {{ worker_connections 4096; }}
http {{
    access_log off;
    client_body_temp_path body;
    fastcgi_temp_path fastcgi;
    proxy_temp_path proxy;
    scgi_temp_path scgi;
    uwsgi_temp_path uwsgi;
{upstreams}
    server {{
        listen {address} http2;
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
    shutil.copyfile(_ROUTES, home / _ROUTES.name)
    (home / "nginx.conf").write_text(_CONFIG.format(upstreams=upstreams, address=address))
    return Process(
        "gateway",
        [nginx, "-e", "stderr", "-p", home, "-c", home / "nginx.conf"],
        log=folder / "logs/gateway.log",
        is_ready=lambda: is_serving(address),
        address=address,
    )
