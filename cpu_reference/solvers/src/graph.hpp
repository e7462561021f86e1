// A sparse graph with whole weights, so that sums and comparisons are exact.
#pragma once
#include <cstddef>
#include <cstdint>
#include <limits>
#include <numeric>
#include <vector>

namespace solvers {

using Weight = int64_t;
constexpr Weight never = std::numeric_limits<Weight>::max();

struct WeightedEdge {
    int u, v;
    Weight weight;
};

// Each edge is an arc from both its ends, in the order that the edges were given.
class Graph {
  public:
    struct Arc {
        Weight weight;
        int to;
    };
    struct Arcs {
        const Arc *first, *last;
        const Arc *begin() const { return first; }
        const Arc *end() const { return last; }
    };

    void assign(int vertices, const std::vector<WeightedEdge> &edges) {
        starts.assign(vertices + 2, 0);
        for (const WeightedEdge &edge : edges)
            ++starts[edge.u + 2], ++starts[edge.v + 2];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        arcs.resize(2 * edges.size());
        for (const WeightedEdge &edge : edges) {
            arcs[starts[edge.u + 1]++] = {edge.weight, edge.v};
            arcs[starts[edge.v + 1]++] = {edge.weight, edge.u};
        }
    }

    int size() const { return static_cast<int>(starts.size()) - 2; }
    Arcs from(int vertex) const { return {arcs.data() + starts[vertex], arcs.data() + starts[vertex + 1]}; }

  private:
    std::vector<std::size_t> starts;
    std::vector<Arc> arcs;
};

} // namespace solvers
