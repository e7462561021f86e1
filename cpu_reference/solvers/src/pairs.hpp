// The furthest pair, and the pairs within a range, by searching pairs of boxes.
#pragma once
#include "nearest.hpp"

namespace solvers {

// On the sphere a box's corners stick far out, but |u - v|² = 4 - |u + v|² bounds the keys closely.
template <class Tree> double furthest_key(const Tree &tree, const typename Tree::Box &a, const typename Tree::Box &b) {
    if (!(tree.metric.radius > 0))
        return tree.span(a, b);
    auto opposite = b;
    for (int axis = 0; axis < Tree::axes; ++axis)
        opposite.low[axis] = -b.high[axis], opposite.high[axis] = -b.low[axis];
    return least(tree.span(a, b), 4 + 0x1p-40 - tree.gap(a, opposite));
}

template <class Tree> double diameter_key(const Tree &tree) {
    double best = 0;
    for (int sweep = 0, from = 0, to = 0; sweep < 2; ++sweep, from = to)
        for (int v = 0; v < tree.size(); ++v)
            if (const double key = tree.key(from, v); key > best)
                best = key, to = v;
    tree.pairs(
        0, 0, [&](int a, int b) { return furthest_key(tree, tree.boxes[a], tree.boxes[b]) > best; },
        [&](int, int, double key) { best = greatest(best, key); });
    return best;
}

template <class Tree> double count_links(const Tree &tree, Range range) {
    int64_t whole = 0, sure = 0, possible = 0;
    tree.pairs(
        0, 0,
        [&](int a, int b) {
            const auto &one = tree.boxes[a], &other = tree.boxes[b];
            if (tree.gap(one, other) > range.outer)
                return false;
            if (tree.span(one, other) > range.inner)
                return true;
            whole += a == b ? int64_t{one.size()} * (one.size() - 1) / 2 : int64_t{one.size()} * other.size();
            return false;
        },
        [&](int, int, double key) { sure += key <= range.inner, possible += key <= range.outer; });
    return sure == possible ? static_cast<double>(whole + sure) : in_doubt;
}

// Counts the others whose balls of `radii` come within each node's own straight distance. The arrays go by node.
template <class Tree>
void count_partners(const Tree &tree, const double *reaches, const double *radii, int32_t *counts) {
    const auto radius = [&](int u) { return radii[tree.points[u].node]; };
    std::vector<double> largest;
    tree.summarize(largest, radius, greatest<double>);
    for (int u = 0; u < tree.size(); ++u) {
        const double reach = reaches[tree.points[u].node];
        int count = 0;
        tree.search(
            tree.points[u], [&](int b, double gap) { return tree.metric.straight(gap) <= reach + largest[b]; },
            [&](const auto &leaf) {
                for (int v = leaf.first; v < leaf.last; ++v)
                    count += (tree.metric.straight(tree.key(u, v)) <= reach + radius(v)) & (v != u);
            });
        counts[tree.points[u].node] = count;
    }
}

// Which pairs to list. The arrays go by node.
struct PairQuery {
    double low, high;     // Straight distances.
    const double *radii;  // Both points' are added to `high`.
    const int32_t *label; // Two points with one label make no pair.
};

// Writes the nodes of up to `room` pairs. Returns their number, or one more than `room` if there are more.
template <class Tree> int64_t list_pairs(const Tree &tree, const PairQuery &query, int64_t room, int32_t *ends) {
    const auto radius = [&](int u) { return query.radii[tree.points[u].node]; };
    const auto label = [&](int u) { return query.label[tree.points[u].node]; };
    std::vector<double> radii;
    std::vector<int> labels;
    tree.summarize(radii, radius, greatest<double>);
    tree.summarize(labels, label, shared_label);
    const Scale &scale = tree.metric;
    int64_t count = 0;
    tree.pairs(
        0, 0,
        [&](int a, int b) {
            const auto &one = tree.boxes[a], &other = tree.boxes[b];
            return count <= room && shared_label(labels[a], labels[b]) < 0 &&
                   scale.straight(tree.gap(one, other)) <= query.high + (radii[a] + radii[b]) &&
                   scale.straight(tree.span(one, other)) >= query.low;
        },
        [&](int u, int v, double key) {
            const double straight = scale.straight(key);
            if (straight > query.high + (radius(u) + radius(v)) || straight < query.low || label(u) == label(v))
                return;
            if (count < room) {
                ends[2 * count] = least(tree.points[u].node, tree.points[v].node);
                ends[2 * count + 1] = greatest(tree.points[u].node, tree.points[v].node);
            }
            ++count;
        });
    return least(count, room + 1);
}

} // namespace solvers
