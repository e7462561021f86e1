// Entry points for pairs and neighbours.
#include "closest.hpp"
#include "columns.hpp"
#include "interface.hpp"
#include "neighbors.hpp"
#include "pairs.hpp"

using namespace solvers;

namespace {

// Calls `work(tree)` on the built tree of a block's first lane, which has a node.
template <class Work> int32_t on_first_lane(const Limit &limit, const Block &block, Work work) {
    return guarded(limit, [&](Watch &watch) {
        with_tree(block, watch, [&](auto &tree) {
            std::vector<double> moved;
            load(tree, block, 0, moved);
            tree.build();
            work(tree);
        });
    });
}

// Visits all pairs of few points for a length that `is_extreme`. Else it calls `search()`.
template <class Tree, class Combine, class Search>
auto extreme_length(Tree &tree, bool is_extreme, Combine combine, Search search) {
    if constexpr (Tree::axes > 0)
        return [=, &tree, columns = Columns<Tree>()](int64_t) mutable {
            return tree.metric.length(is_extreme && tree.size() <= columns.most ? columns.extreme(tree, combine)
                                                                                : search());
        };
    else
        return [=, &tree](int64_t) mutable { return tree.metric.length(search()); };
}

} // namespace

ENTRY closest_pair(const Limit *limit, const Block *block, const Answers *answers, int64_t k) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        const auto lesser = [](Numbers a, Numbers b) { return least(a, b); };
        return extreme_length(tree, k == 1, lesser, [&tree, k, closest = ClosestPairs()]() mutable {
            closest.find(tree, k);
            return closest.found.longest();
        });
    });
}

ENTRY diameter(const Limit *limit, const Block *block, const Answers *answers) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        const auto greater = [](Numbers a, Numbers b) { return greatest(a, b); };
        return extreme_length(tree, true, greater, [&tree] { return tree.build(), diameter_key(tree); });
    });
}

ENTRY neighbor_distance(const Limit *limit, const Block *block, const Answers *answers, int32_t k, int32_t neighbor) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        return [&, longest = Shortest(), around = Shortest()](int64_t) mutable {
            tree.build();
            return tree.metric.length(neighbor_key(tree, k, neighbor, longest, around));
        };
    });
}

ENTRY neighbor_graph(const Limit *limit, const Block *block, const Answers *answers, double margin) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        return [&, graph = NeighborGraph(), edges = Edges()](int64_t start) mutable {
            tree.build();
            return graph.solve(tree, margin, edges) ? answers->of_edges(tree, edges, start) : in_doubt;
        };
    });
}

ENTRY links(const Limit *limit, const Block *block, const Answers *answers, double inner, double outer,
            int32_t wants_isolated) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        const Range range{tree.metric.key_within(inner), tree.metric.key_within(outer)};
        return [&, range](int64_t) {
            tree.build();
            return wants_isolated ? count_isolated(tree, range) : count_links(tree, range);
        };
    });
}

// Writes the `count` nearest to each node of the second lane, from the nearest; or without a second lane, each node's
// nearest others. Distances are straight.
ENTRY nearest(const Limit *limit, const Block *block, int32_t count, int32_t *nodes, double *distances) {
    return on_first_lane(*limit, *block, [&](auto &tree) {
        auto queries = tree;
        std::vector<double> moved;
        if (block->lanes > 1)
            load(queries, *block, 1, moved);
        Shortest found;
        for (int u = 0; u < queries.size(); ++u) {
            find_nearest(tree, queries.points[u], block->lanes > 1 ? -1 : u, count, found);
            std::sort_heap(found.edges.begin(), found.edges.end());
            int64_t cell = int64_t{queries.points[u].node} * count;
            for (const Edge &edge : found.edges)
                nodes[cell] = tree.points[edge.v].node, distances[cell++] = tree.metric.straight(edge.key);
        }
    });
}

ENTRY degrees(const Limit *limit, const Block *block, const double *reaches, const double *radii, int32_t *counts) {
    return on_first_lane(*limit, *block, [&](auto &tree) { count_partners(tree, reaches, radii, counts); });
}

ENTRY pairs_within(const Limit *limit, const Block *block, double low, double high, const double *radii,
                   const int32_t *labels, int64_t room, int32_t *ends, int64_t *count) {
    return on_first_lane(*limit, *block,
                         [&](auto &tree) { *count = list_pairs(tree, {low, high, radii, labels}, room, ends); });
}
