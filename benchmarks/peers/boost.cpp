// The cheapest Pareto points of price and delay, by Boost's r_c_shortest_paths. boost.py runs it.
//
// In:  "nodes arcs guided", then "tail head price delay" for each arc, then
//      "source destination max_delay max_results" for each request.
// Out: a line for each request: nanoseconds, then "price delay" for each point.

#include <boost/graph/compressed_sparse_row_graph.hpp>
#include <boost/graph/dijkstra_shortest_paths_no_color_map.hpp>
#include <boost/graph/r_c_shortest_paths.hpp>
#include <chrono>
#include <cstdint>
#include <iostream>
#include <tuple>
#include <vector>

struct Cost {
    int64_t price, delay;
    bool operator==(const Cost& other) const { return price == other.price && delay == other.delay; }
    bool operator<(const Cost& other) const {
        return std::tie(price, delay) < std::tie(other.price, other.delay);
    }
};

using Graph = boost::compressed_sparse_row_graph<boost::directedS, boost::no_property, Cost>;
using Arc = Graph::edge_descriptor;

struct Request {
    size_t source, destination;
    int64_t max_delay;
    size_t max_results;
};

// A label's cost includes the lower bounds on the rest of its way.
struct Search {
    Request request;
    std::vector<int64_t> price_left, delay_left;
    std::vector<Cost> points;
};

constexpr int64_t UNREACHABLE = int64_t{1} << 60;

// Labels reach the destination cheapest first, so each point tightens the delay bound, and the k-th ends it.
struct Collector : boost::default_r_c_shortest_paths_visitor {
    Search* search;

    template <class Label> void on_label_not_dominated(const Label& label, const Graph&) {
        const Cost& cost = label.cumulated_resource_consumption;
        if (label.resident_vertex == search->request.destination && cost.delay <= search->request.max_delay) {
            search->points.push_back(cost);
            search->request.max_delay = cost.delay - 1;
        }
    }

    template <class Queue> bool on_enter_loop(const Queue&, const Graph&) {
        return search->points.size() < search->request.max_results;
    }
};

void distances(const Graph& graph, size_t from, int64_t Cost::*weight, std::vector<int64_t>& out) {
    boost::dijkstra_shortest_paths_no_color_map(
        graph, from, boost::weight_map(get(weight, graph)).distance_map(out.data()).distance_inf(UNREACHABLE));
}

std::vector<Cost> solve(const Graph& graph, const Graph& reversed, const Request& request, bool guided) {
    std::vector<int64_t> zeros(num_vertices(graph));
    Search search{request, zeros, zeros, {}};
    distances(reversed, request.destination, &Cost::delay, search.delay_left);
    if (guided) distances(reversed, request.destination, &Cost::price, search.price_left);

    auto extend = [&](const Graph&, Cost& after, const Cost& before, Arc arc) {
        size_t tail = source(arc, graph), head = target(arc, graph);
        after.price = before.price + graph[arc].price + search.price_left[head] - search.price_left[tail];
        after.delay = before.delay + graph[arc].delay + search.delay_left[head] - search.delay_left[tail];
        return after.delay <= search.request.max_delay;
    };
    auto dominates = [](const Cost& a, const Cost& b) { return a.price <= b.price && a.delay <= b.delay; };
    std::vector<std::vector<Arc>> paths;
    std::vector<Cost> costs;
    boost::r_c_shortest_paths(
        graph, get(boost::vertex_index, graph), get(boost::edge_index, graph), request.source,
        request.destination, paths, costs,
        Cost{search.price_left[request.source], search.delay_left[request.source]}, extend, dominates,
        boost::default_r_c_shortest_paths_allocator(), Collector{{}, &search});
    return search.points;
}

int main() {
    std::ios::sync_with_stdio(false);
    size_t node_count, arc_count;
    bool guided;
    std::cin >> node_count >> arc_count >> guided;
    std::vector<std::pair<size_t, size_t>> ends(arc_count);
    std::vector<Cost> costs(arc_count);
    for (size_t arc = 0; arc < arc_count; ++arc)
        std::cin >> ends[arc].first >> ends[arc].second >> costs[arc].price >> costs[arc].delay;
    Graph graph(boost::edges_are_unsorted_multi_pass, ends.begin(), ends.end(), costs.begin(), node_count);
    for (auto& [tail, head] : ends) std::swap(tail, head);
    Graph reversed(boost::edges_are_unsorted_multi_pass, ends.begin(), ends.end(), costs.begin(), node_count);

    Request request;
    while (std::cin >> request.source >> request.destination >> request.max_delay >> request.max_results) {
        auto began = std::chrono::steady_clock::now();
        std::vector<Cost> points = solve(graph, reversed, request, guided);
        std::cout << std::chrono::nanoseconds(std::chrono::steady_clock::now() - began).count();
        for (const Cost& point : points) std::cout << ' ' << point.price << ' ' << point.delay;
        std::cout << '\n';
    }
}
