"""Every RPC has a method, and every method a line in the docs."""

import inspect

from google.protobuf import descriptor_pool

from pathmarket.client import Client
from pathmarket.runtime.channels import PUBLIC_SERVICES
from tests.support.docs import ROOT


def test_every_public_rpc_has_a_method():
    source = "".join(map(inspect.getsource, map(inspect.getmodule, Client.__mro__[:-1])))
    services = map(descriptor_pool.Default().FindServiceByName, PUBLIC_SERVICES)
    requests = [method.input_type.name for service in services for method in service.methods]
    assert [request for request in requests if f"v1.{request}" not in source] == []


def test_the_python_page_has_every_method():
    page = (ROOT / "docs/use/python.md").read_text(encoding="utf-8")
    assert [name for name in dir(Client) if not name.startswith("_") and f"`{name}(" not in page] == []
