// The components of the points within a range of each other, without visiting pairs that are already joined.
#pragma once
#include "kd_tree.hpp"
#include "union_find.hpp"

namespace solvers {

class Components {
  public:
    UnionFind sets;

    // Joins the sure links. Returns false if a link that is in doubt would join more.
    template <class Tree> bool solve(const Tree &tree, Range range) {
        sets.reset(tree.size());
        is_joined.assign(tree.boxes.size(), false);
        doubts.clear();
        join_inside(tree, range, 0);
        return std::all_of(doubts.begin(), doubts.end(),
                           [&](const Edge &edge) { return sets.root(edge.u) == sets.root(edge.v); });
    }

  private:
    std::vector<char> is_joined; // For each box, whether all its points are known to be in one set.
    Edges doubts;

    template <class Tree> void join_inside(const Tree &tree, Range range, int b) {
        const auto &box = tree.boxes[b];
        if (tree.span(box, box) <= range.inner) {
            for (int u = box.first + 1; u < box.last; ++u)
                sets.join(box.first, u);
            for (int inner = b; inner < tree.box_count() && tree.boxes[inner].first < box.last; ++inner)
                is_joined[inner] = true;
        } else if (box.right) {
            join_inside(tree, range, b + 1);
            join_inside(tree, range, box.right);
            join_between(tree, range, b + 1, box.right);
            is_joined[b] = are_joined(tree, b + 1, box.right);
        } else {
            join_between(tree, range, b, b);
            is_joined[b] = sets.size_of(box.first) == box.size();
        }
    }

    template <class Tree> bool are_joined(const Tree &tree, int a, int b) {
        return is_joined[a] && is_joined[b] && sets.root(tree.boxes[a].first) == sets.root(tree.boxes[b].first);
    }

    template <class Tree> void join_between(const Tree &tree, Range range, int one, int other) {
        const auto wanted = [&](int a, int b) {
            const auto &first = tree.boxes[a], &second = tree.boxes[b];
            if (tree.gap(first, second) > range.outer || are_joined(tree, a, b))
                return false;
            if (!first.right && !second.right)
                return join_leaves(tree, range, a, b), false;
            return true;
        };
        tree.pairs(one, other, wanted, [](int, int, double) {});
    }

    template <class Tree> void join_leaves(const Tree &tree, Range range, int a, int b) {
        const auto &one = tree.boxes[a], &other = tree.boxes[b];
        tree.poll(one.size() * other.size());
        for (int u = one.first; u < one.last; ++u) {
            if (tree.gap(tree.points[u], other) > range.outer)
                continue;
            Edge near[Tree::leaf_size + 1];
            int count = 0;
            for (int v = a == b ? u + 1 : other.first; v < other.last; ++v)
                near[count] = {tree.key(u, v), u, v}, count += near[count].key <= range.outer;
            for (const Edge *edge = near; edge < near + count; ++edge) {
                if (edge->key > range.inner) {
                    if (doubts.size() > size_t(8) * tree.size())
                        prune_doubts();
                    doubts.push_back(*edge);
                    continue;
                }
                sets.join(u, edge->v);
                if (is_joined[b] && is_joined[a])
                    return;
                if (is_joined[b])
                    break;
            }
        }
    }

    // Keeps only the doubts that would join something new.
    void prune_doubts() {
        UnionFind hoped = sets;
        const auto is_idle = [&](const Edge &edge) { return !hoped.join(edge.u, edge.v); };
        doubts.erase(std::remove_if(doubts.begin(), doubts.end(), is_idle), doubts.end());
    }
};

} // namespace solvers
