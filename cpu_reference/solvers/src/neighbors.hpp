// The objectives of each point's nearest others.
#pragma once
#include "neighbor_lists.hpp"

namespace solvers {

// Returns the k-th largest key to a `neighbor`-th nearest. Only points that could raise it are looked up.
template <class Tree> double neighbor_key(const Tree &tree, int k, int neighbor, Shortest &negated, Shortest &around) {
    negated.reset(k);
    each_lonely(
        tree, neighbor, [&] { return -negated.longest(); },
        [&](int u) {
            find_nearest(tree, tree.points[u], u, neighbor, around);
            negated.offer(u, u, -around.longest());
        });
    return -negated.longest();
}

template <class Tree> double count_isolated(const Tree &tree, Range range) {
    double count = 0;
    each_lonely(
        tree, 1, [&] { return range.inner; },
        [&](int u) { count += range.inner < range.outer && count_around(tree, u, range.outer, 1) ? in_doubt : 1; });
    return count;
}

class NeighborGraph {
  public:
    // Lists each edge once. Straight distances within `margin` of each other may be in either order, and if that could
    // change the graph's length, it returns false. With no margin, a tie goes to the lower node.
    template <class Tree> bool solve(const Tree &tree, double margin, Edges &edges) {
        list_neighbors(tree, lists);
        nearest.clear(), tied.clear();
        for (int u = 0; u < tree.size(); ++u) {
            const auto &list = lists[u];
            nearest.push_back({list.keys[0], u, list.points[0]});
            const double second = tree.metric.straight(least(list.keys[1], list.reach));
            if (list.keys[0] > 0 && second <= tree.metric.straight(list.keys[0]) + margin)
                nearest[u] = settle_tie(tree, u, margin);
        }
        // An edge is counted once or twice by whether its other end chooses it too.
        for (const Edge &rival : tied)
            if (tree.metric.straight(nearest[rival.v].key) + margin >= tree.metric.straight(nearest[rival.u].key))
                return false;
        edges.clear();
        for (const Edge &edge : nearest)
            if (edge.u < edge.v || nearest[edge.v].v != edge.u)
                edges.push_back(edge);
        return true;
    }

  private:
    std::vector<NeighborList<2>> lists;
    Edges nearest; // From each point.
    Edges tied;    // From each point whose choice is in doubt, to all that it may choose.

    template <class Tree> Edge settle_tie(const Tree &tree, int u, double margin) {
        const Scale &scale = tree.metric;
        const double limit = scale.key_within(scale.straight(lists[u].keys[0]) + margin);
        const auto rank = [&](const Edge &edge) {
            return std::pair(scale.straight(edge.key), tree.points[edge.v].node);
        };
        Edge best{lists[u].keys[0], u, lists[u].points[0]};
        tree.search(
            tree.points[u], [&](int, double gap) { return gap <= limit; },
            [&](const auto &leaf) {
                for (int v = leaf.first; v < leaf.last; ++v) {
                    const Edge edge{tree.key(u, v), u, v};
                    if (v == u || edge.key > limit)
                        continue;
                    best = rank(edge) < rank(best) ? edge : best;
                    if (margin > 0)
                        tied.push_back(edge);
                }
            });
        return best;
    }
};

} // namespace solvers
