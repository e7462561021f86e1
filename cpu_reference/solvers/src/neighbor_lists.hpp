// A short list of near points for every point, found for a whole leaf at a time, in vector registers.
#pragma once
#include <cstring>

#include "columns.hpp"
#include "nearest.hpp"

namespace solvers {

// Invariant: `points` are in order of their exact `keys`, and no point that is not listed is nearer than `reach`.
template <int length> struct NeighborList {
    std::array<double, length> keys;
    std::array<int, length> points; // Where there are too few, the list's own point, with an infinite key.
    double reach;
};

// A key carries its point's number in its low bits, so that a list is kept sorted by minima and maxima alone.
template <class Tree, int length> class LeafSearch {
    using Metric = decltype(Tree::metric);
    using Box = typename Tree::Box;
    static constexpr int width = 2, axes = Tree::axes;
    static constexpr double unfilled = 1e300;

    struct Group { // Of as many points as a register holds.
        std::array<Numbers, axes> x;
        std::array<Numbers, length> best;
        Bits points;
    };

    const Tree &tree;
    const Box &leaf;
    const int64_t number_bits;
    const int count;
    std::array<Group, Tree::leaf_size / width> groups;

    Numbers rboth(const Group &group) const { return Numbers(Bits(group.best.back()) & ~number_bits); }

    bool may_gain(const Group &group, const Box &box) const {
        const Numbers gap = key_of<Metric::fixed_norm>(axes, [&](int axis) {
            return group.x[axis] - least(greatest(group.x[axis], both(box.low[axis])), both(box.high[axis]));
        });
        const auto is_near = gap < rboth(group);
        return is_near[0] | is_near[1];
    }

    template <bool is_own> void scan(Group &group, const Box &box) const {
        auto best = group.best;
        for (int64_t v = box.first; v < box.last; ++v) {
            const auto &x = tree.points[v].x;
            const Numbers exact = key_of<Metric::fixed_norm>(axes, [&](int axis) { return group.x[axis] - x[axis]; });
            Numbers key = Numbers((Bits(exact) & ~number_bits) | v);
            if constexpr (is_own)
                key = greatest(key, Numbers(Bits(both(unfilled)) & (group.points == v)));
            for (int rank = length - 1; rank > 0; --rank)
                best[rank] = least(best[rank], greatest(best[rank - 1], key));
            best[0] = least(best[0], key);
        }
        group.best = best;
    }

    double furthest_rboth() const {
        Numbers furthest = rboth(groups[0]);
        for (int g = 1; g < count; ++g)
            furthest = greatest(furthest, rboth(groups[g]));
        return greatest<double>(furthest[0], furthest[1]);
    }

    void write(int u, NeighborList<length> &list) const {
        const Group &group = groups[(u - leaf.first) / width];
        const int lane = (u - leaf.first) % width;
        list.reach = group.best.back()[lane] < unfilled ? rboth(group)[lane] : infinity;
        for (int rank = 0; rank < length; ++rank) {
            const bool is_filled = group.best[rank][lane] < unfilled;
            const int v = is_filled ? static_cast<int>(Bits(group.best[rank])[lane] & number_bits) : u;
            const double key = is_filled ? tree.key(u, v) : infinity;
            int at = rank;
            for (; at && key < list.keys[at - 1]; --at) // The lost bits may have turned a near tie.
                list.keys[at] = list.keys[at - 1], list.points[at] = list.points[at - 1];
            list.keys[at] = key, list.points[at] = v;
        }
    }

  public:
    LeafSearch(const Tree &tree, const Box &leaf, int64_t number_bits)
        : tree(tree), leaf(leaf), number_bits(number_bits), count((leaf.size() + width - 1) / width) {}

    void fill(std::vector<NeighborList<length>> &lists) {
        for (int g = 0; g < count; ++g) {
            const int u = leaf.first + g * width, v = least(u + 1, leaf.last - 1);
            for (int axis = 0; axis < axes; ++axis)
                groups[g].x[axis] = Numbers{tree.points[u].x[axis], tree.points[v].x[axis]};
            groups[g].best.fill(both(unfilled));
            groups[g].points = Bits{u, v};
            scan<true>(groups[g], leaf);
        }
        double furthest = furthest_rboth();
        tree.search(
            leaf, [&](int, double gap) { return gap < furthest; },
            [&](const Box &box) {
                if (&box == &leaf)
                    return;
                int wanted[Tree::leaf_size], found = 0;
                for (int g = 0; g < count; ++g)
                    wanted[found] = g, found += may_gain(groups[g], box);
                for (int i = 0; i < found; ++i)
                    scan<false>(groups[wanted[i]], box);
                furthest = furthest_rboth();
            });
        for (int u = leaf.first; u < leaf.last; ++u)
            write(u, lists[u]);
    }
};

template <class Tree, int length> void list_neighbors(const Tree &tree, std::vector<NeighborList<length>> &lists) {
    lists.resize(tree.size());
    if constexpr (Tree::axes > 0) {
        int64_t number_bits = 1;
        while (number_bits < tree.size())
            number_bits = 2 * number_bits + 1;
        for (const auto &box : tree.boxes)
            if (!box.right)
                LeafSearch<Tree, length>(tree, box, number_bits).fill(lists);
    } else {
        Shortest found;
        for (int u = 0; u < tree.size(); ++u) {
            find_nearest(tree, tree.points[u], u, length, found);
            std::sort_heap(found.edges.begin(), found.edges.end());
            found.edges.resize(length, {infinity, u, u});
            for (int rank = 0; rank < length; ++rank)
                lists[u].keys[rank] = found.edges[rank].key, lists[u].points[rank] = found.edges[rank].v;
            lists[u].reach = found.longest();
        }
    }
}

} // namespace solvers
