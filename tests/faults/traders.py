"""What every client of the soak does: ask, remember, and ask again."""

from google.protobuf.message_factory import GetMessageClass

from tests.support.market import METHODS


class Trader:
    def __init__(self, workload, name, rng):
        self.workload = workload
        self.name = name
        self.rng = rng

    @property
    def memory(self):
        return self.workload.memory

    async def step(self):
        habits = self.habits() | {self.repeat: 2, self.reuse_an_id: 1}
        await self.rng.choices(list(habits), list(habits.values()))[0]()

    async def ask(self, rpc, mark=0, **fields):
        """The response, or None."""
        request = GetMessageClass(METHODS[rpc].input_type)(**fields)
        if getattr(request, "request_id", None) == "":
            request.request_id = str(next(self.workload.request_ids[self.name]))
        return await self._send(rpc, request, mark)

    async def _send(self, rpc, request, mark):
        call = await self.workload.clients.call(self.name, rpc, request, mark, self.rng)
        if call.ok and call.request_id:
            self.memory.revisions[self.name] = max(self.memory.revisions[self.name], call.response.revision)
        if call.ok and rpc == "BookContract" and call.response.contract.destination != "z":
            self.memory.contracts[self.name].append(call.response.contract.id)
            if call.response.contract.ports:
                self.memory.circuits[self.name].append(call.response.contract.id)
        return call.response

    def mark(self):
        return next(self.workload.marks)

    def _earlier_write(self):
        calls = self.workload.clients.history.calls[-self.rng.choice([100, 3_000]) :]
        writes = [call for call in calls if call.account == self.name and call.request_id]
        return self.rng.choice(writes) if writes else None

    async def repeat(self):
        if call := self._earlier_write():
            await self._send(call.rpc, call.request, call.mark)

    async def reuse_an_id(self):
        if (call := self._earlier_write()) and call.ok:
            await self.write(request_id=call.request_id)
