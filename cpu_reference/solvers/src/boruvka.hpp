// Borůvka's spanning tree over a k-d tree. In each round, components join along their shortest ways out.
// Short lists of neighbours show most of those, and the tree is searched only where a list could miss one.
#pragma once
#include "neighbor_lists.hpp"
#include "union_find.hpp"

namespace solvers {

// Invariant: no point of another component is nearer to `u` than `floors[u]`, unless it is in u's list from the cursor
// on.
template <class Tree> class Boruvka {
  public:
    void solve(const Tree &tree, Edges &edges) {
        list_neighbors(tree, lists);
        start(tree, edges);
        for (int u = 0; u < tree.size(); ++u)
            labels[u] = u, floors[u] = lists[u].reach, cursors.push_back({u, 0});
        for (count = tree.size(); count > 1;)
            grow(tree, edges);
    }

    // Returns only the edges that join the given sets, which must be parts of a minimum spanning tree.
    void solve_between(const Tree &tree, UnionFind &sets, double floor, Edges &edges) {
        start(tree, edges);
        std::fill(floors.begin(), floors.end(), floor);
        for (int u = 0; u < tree.size(); ++u)
            labels[u] = u;
        count = tree.size();
        relabel(sets);
        while (count > 1)
            grow(tree, edges);
    }

  private:
    static constexpr int listed = 6;
    using Box = typename Tree::Box;
    struct Cursor {
        int point, rank;
    };
    std::vector<NeighborList<listed>> lists;
    std::vector<Cursor> cursors; // Of the lists that may still hold a way out.
    std::vector<int> labels;     // Each point's component.
    std::vector<int> box_labels; // That of all of a box's points, or -1.
    std::vector<double> floors, box_floors;
    std::vector<int> sizes, renamed;
    Edges exits; // The shortest known way out of each component.
    UnionFind joined;
    int count = 0, largest = 0;

    void start(const Tree &tree, Edges &edges) {
        labels.resize(tree.size()), floors.resize(tree.size());
        sizes.assign(tree.size(), 1), box_floors.assign(tree.boxes.size(), 0), box_labels.assign(tree.boxes.size(), -1);
        cursors.clear(), edges.clear();
        largest = -1;
    }

    void grow(const Tree &tree, Edges &edges) {
        tree.poll(tree.size());
        exits.assign(count, {infinity, -1, -1});
        read_lists();
        label_boxes(tree);
        for (int b = 0; b < tree.box_count(); ++b)
            if (!tree.boxes[b].right)
                search_from_leaf(tree, b);
        joined.reset(count);
        for (int label = 0; label < count; ++label) // A cycle can only close on ties, so any of its edges may go.
            if (label != largest && joined.join(label, labels[exits[label].v]))
                edges.push_back(exits[label]);
        relabel(joined);
    }

    void read_lists() {
        size_t kept = 0;
        for (auto [u, rank] : cursors) {
            const auto &list = lists[u];
            const int label = labels[u];
            unsigned outside = 1u << listed;
            for (int i = 0; i < listed; ++i)
                outside |= unsigned{labels[list.points[i]] != label} << i;
            rank = __builtin_ctz(outside);
            cursors[kept] = {u, rank}, kept += rank < listed;
            const int at = least(rank, listed - 1);
            const Edge exit{rank < listed ? list.keys[at] : infinity, u, list.points[at]};
            const Edge *choice[] = {&exits[label], &exit};
            exits[label] = *choice[exit.key < exits[label].key];
        }
        cursors.resize(kept);
    }

    void label_boxes(const Tree &tree) {
        for (int b = tree.box_count() - 1; b >= 0; --b) {
            const Box &box = tree.boxes[b];
            if (box.right) {
                box_labels[b] = shared_label(box_labels[b + 1], box_labels[box.right]);
                continue;
            }
            int different = 0;
            for (int u = box.first + 1; box_labels[b] < 0 && u < box.last; ++u)
                different |= labels[u] ^ labels[box.first];
            box_labels[b] = different ? -1 : labels[box.first];
        }
    }

    // The largest component is the dearest to search from, and can wait to be found by the others.
    void search_from_leaf(const Tree &tree, int b) {
        const Box &leaf = tree.boxes[b];
        if (const int label = box_labels[b]; label >= 0) {
            if (label == largest || box_floors[b] >= exits[label].key)
                return;
            if (*std::min_element(&floors[leaf.first], &floors[leaf.first] + leaf.size()) < exits[label].key)
                box_floors[b] = search(tree, leaf, leaf.first, leaf.last);
            return;
        }
        for (int u = leaf.first; u < leaf.last; ++u)
            if (floors[u] < exits[labels[u]].key && labels[u] != largest)
                floors[u] = greatest(floors[u], search(tree, tree.points[u], u, u + 1));
    }

    // Looks for a shorter exit from a run of points in one component. Returns a lower bound on their exits.
    template <class From> double search(const Tree &tree, const From &from, int first, int last) {
        const int label = labels[first];
        Edge best = exits[label];
        double floor = infinity;
        tree.search(
            from,
            [&](int b, double gap) {
                if (box_labels[b] == label)
                    return false;
                floor = gap < best.key ? floor : least(floor, gap);
                return gap < best.key;
            },
            [&](const Box &leaf) {
                for (int u = first; u < last; ++u) {
                    if (const double gap = tree.gap(tree.points[u], leaf); gap >= best.key) {
                        floor = least(floor, gap);
                        continue;
                    }
                    for (int v = leaf.first; v < leaf.last; ++v) {
                        static constexpr double barred[] = {0, infinity};
                        const double key = tree.key(u, v) + barred[labels[v] == label];
                        floor = least(floor, key);
                        if (key < best.key)
                            best = {key, u, v};
                    }
                }
            });
        exits[label] = best;
        return floor;
    }

    // Numbers the sets of components from 0.
    void relabel(UnionFind &sets) {
        std::vector<int> before(sizes.begin(), sizes.begin() + count);
        renamed.resize(count);
        int next = 0;
        for (int label = 0; label < count; ++label)
            renamed[label] = next, next += sets.is_root(label);
        sizes.assign(next, 0);
        for (int label = 0; label < count; ++label)
            sizes[renamed[label] = renamed[sets.root(label)]] += before[label];
        for (int &label : labels)
            label = renamed[label];
        count = next, largest = static_cast<int>(std::max_element(sizes.begin(), sizes.end()) - sizes.begin());
    }
};

} // namespace solvers
