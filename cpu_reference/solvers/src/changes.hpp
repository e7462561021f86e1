// What each point adds to a minimum spanning tree: one of its own against its removal, and any other once it is added.
// All of them together take quadratic time.
#pragma once
#include "kd_tree.hpp"
#include "union_find.hpp"

namespace solvers {

// `weigh(key)` is what an edge counts for. It rises with the key, so the minimum tree is the lightest too.
template <class Tree> class Changes {
    using Point = typename Tree::Point;

  public:
    explicit Changes(const Tree &tree) : tree(tree) {}

    // Numbers the points depth first, so that each subtree is a run. A point's largest child comes last.
    void take(const Edges &edges) {
        const int count = tree.size();
        std::vector<int> degrees(count, 0), others(count, 0), sizes(count, 1), largest(count, -1), peeled;
        for (const Edge &edge : edges)
            ++degrees[edge.u], ++degrees[edge.v], others[edge.u] ^= edge.v, others[edge.v] ^= edge.u;
        for (int start = 1; start < count; ++start) // Peeling a leaf leaves its parent as its only other.
            for (int v = start; v && degrees[v] == 1; v = others[v]) {
                const int parent = others[v];
                degrees[v] = 0, --degrees[parent], others[parent] ^= v, sizes[parent] += sizes[v], peeled.push_back(v);
                largest[parent] = largest[parent] < 0 || sizes[v] > sizes[largest[parent]] ? v : largest[parent];
            }
        std::vector<int> places(count, 0), next(count, 1);
        points.assign(count, tree.points[0]), links.assign(count, {0, 0, count, 0});
        for (auto v = peeled.rbegin(); v != peeled.rend(); ++v) {
            const int parent = others[*v], size = sizes[*v];
            const Link &above = links[places[parent]];
            const bool is_largest = largest[parent] == *v;
            places[*v] = is_largest ? above.end - size : std::exchange(next[parent], next[parent] + size);
            next[*v] = places[*v] + 1, points[places[*v]] = tree.points[*v];
            links[places[*v]] = {tree.key(*v, parent), places[parent], places[*v] + size, above.level + !is_largest};
        }
    }

    // Chin and Houck's insertion. From the leaves up, `ways[v]` is the longest edge on the best way to the new point.
    template <class Weigh> double of_new(const Point &point, Weigh weigh) {
        ways.resize(points.size()), tree.poll(points.size());
        for (size_t v = 0; v < points.size(); ++v)
            ways[v] = tree.metric.key(point, points[v]);
        double change = 0;
        for (size_t v = points.size() - 1; v > 0; --v) {
            const Link &link = links[v];
            if (ways[v] < link.key)
                change += weigh(ways[v]) - weigh(link.key);
            ways[link.parent] = least(ways[link.parent], greatest(ways[v], link.key));
        }
        return change + weigh(ways[0]);
    }

    // Without a point, the shortest edges between its subtrees and the rest join them again. Those come from a *row*,
    // which holds the least key from a subtree to each point. A point takes over the row of its largest child.
    template <class Weigh> void of_each(Weigh weigh, double *changes) {
        const int count = tree.size();
        for (int v = count - 1; v >= 0; --v) {
            const Link &own = links[v], &above = links[own.parent];
            levels.resize(greatest(levels.size(), size_t(own.level) + 1));
            Level &level = levels[own.level];
            if (own.end == v + 1)
                level.row.assign(count, infinity);
            keep_tree(level.repairs, v);
            double change = v ? weigh(own.key) : 0;
            for (int child = v + 1; child < own.end; child = links[child].end)
                change += weigh(links[child].key);
            for (const Edge &edge : level.repairs)
                change -= weigh(edge.key);
            changes[points[v].node] = change, level.repairs.clear();
            if (!v)
                return;
            tree.poll(2 * count);
            double *const row = level.row.data();
            const Point point = points[v];
            for (int u = 0; u < count; ++u)
                row[u] = least(row[u], tree.metric.key(point, points[u]));
            Edges &repairs = levels[above.level].repairs;
            if (own.parent) // The rest is named after the parent itself.
                repairs.push_back({least(lowest(row, 0, own.parent), lowest(row, above.end, count)), v, own.parent});
            for (int sibling = own.parent + 1; sibling < v; sibling = links[sibling].end)
                repairs.push_back({lowest(row, sibling, links[sibling].end), v, sibling});
            if (repairs.size() > 4 * size_t(count))
                keep_tree(repairs, own.parent);
            for (int u = 0; own.level > above.level && u < count; ++u)
                levels[above.level].row[u] = least(levels[above.level].row[u], row[u]);
        }
    }

  private:
    struct Link { // From a point to its parent.
        double key;
        int parent, end; // The point's subtree is the run from itself up to `end`.
        int level;       // The steps from the root that were not to a largest child.
    };
    struct Level {
        std::vector<double> row;
        Edges repairs; // Between the children of the point that is next on this level.
    };
    const Tree &tree;
    std::vector<Point> points;
    std::vector<Link> links;
    std::vector<double> ways;
    std::vector<Level> levels;
    UnionFind sets;

    static double lowest(const double *row, int first, int last) {
        double lanes[4] = {infinity, infinity, infinity, infinity};
        for (; first + 4 <= last; first += 4)
#pragma GCC unroll 4
            for (int lane = 0; lane < 4; ++lane)
                lanes[lane] = least(lanes[lane], row[first + lane]);
        for (; first < last; ++first)
            lanes[0] = least(lanes[0], row[first]);
        return least(least(lanes[0], lanes[1]), least(lanes[2], lanes[3]));
    }

    // Kruskal's algorithm, on edges within the subtree of `top`.
    void keep_tree(Edges &edges, int top) {
        if (edges.size() < 2)
            return;
        std::sort(edges.begin(), edges.end());
        sets.reset(links[top].end - top);
        const auto is_idle = [&](const Edge &edge) { return !sets.join(edge.u - top, edge.v - top); };
        edges.erase(std::remove_if(edges.begin(), edges.end(), is_idle), edges.end());
    }
};

} // namespace solvers
