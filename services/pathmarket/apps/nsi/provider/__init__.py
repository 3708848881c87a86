"""The market as an NSI provider agent, in the aggregator's role.

1. `gateway` checks who is asking, and `commands` checks the request against the state machines.
2. An accepted command is stored in its `connection`, a document of the requester's account (`store`).
   Only then is it acknowledged.
3. A `worker` of any replica takes a lease on the connection, and carries the command out in the `market`.
4. The outcome and its callback are stored in one write, and the worker then delivers the callback.
5. The worker also follows the account's contracts, and `reports` turns their changes into notifications.

So a replica may die after any step: its lease runs out, and the stored connection says what is left to do.
"""
