"""The search: BOA* (bi-objective A*) on price and delay, over a whole window of start times at once.

Overview. The files named are in ../kernels.

1. A label is a path from the source, with its price, its delay and the starts at which all its legs fit.
   Labels leave one queue in order of price, then delay (labels.py).
2. As in BOA*, that order makes dominance a test of delay alone: a label is dominated if an earlier one
   reached its node with no more delay. Here the test is made for each start (dominance.py).
3. A label that reaches the destination is the next Pareto point, and lowers the delay bound for the rest.
   For the k cheapest paths, Lawler's partition splits the remaining paths instead (boa_star.py).
4. The heuristic is a backward Dijkstra search. BOA* computes its heuristic in full beforehand, while this one
   is grown only in step with the forward search (dijkstra_bounds.py).
5. As in IDA*, the search runs in iterations. Each prunes the labels whose weight, a weighted sum of price and
   delay, must end above a limit. It reports a path only if nothing pruned could come before it.
6. The coefficients of that sum come from a few bidirectional Dijkstra searches along the frontier's convex
   hull, as in LARAC (Lagrangian relaxation). They bear on speed, never on an answer (scalarization.py).
7. Waypoints, required providers and a limit on legs are a label's constraint state. The loops that this
   admits are removed by decremental state-space relaxation (constraint_state.py).
8. A circuit is a path on other nodes (../graph/inner_nodes.py). VLANs, and pools that a path uses twice, are
   left aside until an answer turns out not to fit. Then labels carry them too (vlan_sets.py, pools.py).
9. With rate cards, each node's links are priced for the request when the search first reaches it
   (tariffs.py). ./tariff.py has the unit in which those prices are added.

This package drives those kernels. runner.py runs one search in slices, within a work budget, and routes.py
and protection.py build on it.

Glossary

record     One version of an offer and its calendar.
arc        One direction of a record. In a path it is a leg.
link       An entry in a node's adjacency list, which holds an arc.
price      A sum of leg prices, in micros per Gbps-hour or in a tariff's unit. BOA*'s g1, as delay is its g2.
tariff     What rate cards need to know of a request, to give each link one price.
rank       A sum over a path's legs that breaks ties the same way on every replica.
starts     The start times from which a path fits, as sorted intervals.
bucket     The least delay settled at a node, for each start. BOA*'s g2_min.
branch     One part of Lawler's partition: the paths that have a given prefix and avoid some next arcs.
weight     `price_weight * price + delay_weight * delay`.
iteration  One run from the source, with fixed coefficients and a fixed limit on weight.
tree       A Dijkstra search by weight that can be resumed. Its radius is the distance that it has reached.
probe      A bidirectional Dijkstra search for the lightest path, which is a corner of the convex hull.
stage      The part of a path between consecutive stops: the source, the waypoints and the destination.
vertex     A node in a tree, together with a layer: the set of required providers that its path includes.
stamp      A counter that tells fresh rows from stale ones, so that no array has to be cleared.
space      A thread's Workspace: the arrays that a search works in.
work       The unit of budgets: about one link or calendar step read.
slice      The work done in one hold of the read lock. Events are applied between slices.
site       One provider's presence at a node. Circuits run between sites.
junction   The node beyond a port. The two ports of a hand-off have the same one.
route      A path, or a protected pair of paths.
"""
