"""The peer: a grpc.aio server that returns each request's bytes, on the same event loop as the services.

It runs as a script, so that its process holds nothing else.
"""

import sys

import grpc
import uvloop

PATH = "/Echo/Echo"


async def _echo(body: bytes, context: object) -> bytes:
    return body


async def _serve(address: str) -> None:
    server = grpc.aio.server()
    methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        "Echo": grpc.unary_unary_rpc_method_handler(_echo)
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Echo", methods)])
    server.add_insecure_port(address)
    await server.start()
    print("serving", flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(_serve(sys.argv[1]))
