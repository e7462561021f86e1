// Exact searches around one point.
#pragma once
#include "kd_tree.hpp"

namespace solvers {

// Keeps the `count` shortest of the edges that it is offered.
class Shortest {
  public:
    Edges edges; // A heap, with the longest in front.

    void reset(size_t wanted) { edges.clear(), count = wanted, limit = infinity; }
    bool wants(double key) const { return key < limit; }
    double longest() const { return limit; }

    void offer(int u, int v, double key) {
        if (!wants(key))
            return;
        if (edges.size() == count)
            std::pop_heap(edges.begin(), edges.end()), edges.pop_back();
        edges.push_back({key, u, v});
        std::push_heap(edges.begin(), edges.end());
        if (edges.size() == count)
            limit = edges.front().key;
    }

  private:
    size_t count = 0;
    double limit = infinity; // Infinite until there are `count`.
};

// Finds the `count` points nearest to `from`, other than point `self`.
template <class Tree>
void find_nearest(const Tree &tree, const typename Tree::Point &from, int self, int count, Shortest &found) {
    found.reset(count);
    tree.search(
        from, [&](int, double gap) { return found.wants(gap); },
        [&](const auto &leaf) {
            for (int v = leaf.first; v < leaf.last; ++v)
                if (v != self)
                    found.offer(self, v, tree.metric.key(from, tree.points[v]));
        });
}

// Counts the other points within `limit` of point `u`, but may stop once there are `enough`.
template <class Tree> int count_around(const Tree &tree, int u, double limit, int enough) {
    int count = 0;
    tree.search(
        tree.points[u], [&](int, double gap) { return gap <= limit && count < enough; },
        [&](const auto &leaf) {
            for (int v = leaf.first; v < leaf.last; ++v)
                count += (tree.key(u, v) <= limit) & (v != u);
        });
    return count;
}

// Calls `on_point(u)` for each point with fewer than `enough` others within `limit()`, which may grow meanwhile.
template <class Tree, class Limit, class OnPoint>
void each_lonely(const Tree &tree, int enough, Limit &&limit, OnPoint &&on_point, int b = 0) {
    const auto &box = tree.boxes[b];
    if (box.size() > enough && tree.span(box, box) <= limit())
        return;
    if (box.right) {
        each_lonely(tree, enough, limit, on_point, b + 1);
        return each_lonely(tree, enough, limit, on_point, box.right);
    }
    for (int u = box.first; u < box.last; ++u) {
        int close = 0;
        for (int v = box.first; v < box.last; ++v)
            close += (tree.key(u, v) <= limit()) & (v != u);
        if (close < enough && count_around(tree, u, limit(), enough) < enough)
            on_point(u);
    }
}

} // namespace solvers
