// Prim's spanning tree, in quadratic time: for few points, and for those that boxes cannot tell apart.
#pragma once
#include "kd_tree.hpp"

namespace solvers {

// It reads only the tree's points, so the tree need not be built.
template <class Tree> class Prim {
  public:
    void solve(const Tree &tree, Edges &edges) {
        outside.clear(), edges.clear();
        for (int v = 1; v < tree.size(); ++v)
            outside.push_back({tree.points[v], infinity, v});
        for (int newest = 0; !outside.empty();) {
            tree.poll(outside.size());
            const auto from = tree.points[newest];
            double shortest = infinity;
            for (Waiting &other : outside) {
                other.key = least(other.key, tree.metric.key(from, other.point));
                shortest = least(shortest, other.key);
            }
            Waiting &next = *std::find_if(outside.begin(), outside.end(),
                                          [&](const Waiting &other) { return other.key == shortest; });
            edges.push_back({shortest, newest, next.place});
            newest = next.place, next = outside.back();
            outside.pop_back();
        }
    }

    // `solve` gives the right keys, but starts each edge at the point that joined just before. This mends that.
    static void find_parents(const Tree &tree, Edges &edges) {
        for (size_t i = 0; i < edges.size(); ++i) {
            tree.poll(i);
            for (size_t j = i; tree.key(edges[i].u, edges[i].v) != edges[i].key; --j)
                edges[i].u = j ? edges[j - 1].v : 0;
        }
    }

  private:
    struct Waiting {
        typename Tree::Point point;
        double key; // To the tree so far.
        int place;
    };
    std::vector<Waiting> outside;
};

} // namespace solvers
