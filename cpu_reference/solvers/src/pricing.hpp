// Finding the pairs of points that a sparse solution's prices say it should have had. If there are none, the
// solution is the cheapest on all pairs.
#pragma once
#include "graph.hpp"
#include "nearest.hpp"

namespace solvers {

// Lengths as whole numbers: multiples of 8, of which a known solution is between 2^56 and 2^57. Far longer edges,
// which no better solution has, all weigh the same.
class Weigher {
  public:
    explicit Weigher(double known)
        : shift(std::ldexp(1.0, (53 - std::ilogb(known)) / 2)),
          rest(std::ldexp(1.0, 53 - std::ilogb(known) - (53 - std::ilogb(known)) / 2)) {}

    Weight operator()(double length) const { return 8 * static_cast<Weight>(least(length * shift * rest, 0x1p55)); }

  private:
    double shift, rest; // Two powers of two, since their product might overflow.
};

// The least of any run of numbers, in constant time.
class RangeMinimum {
  public:
    void assign(const std::vector<Weight> &values) {
        table = values, size = values.size();
        for (size_t half = 1, row = 0; 2 * half <= size; half *= 2, row += size) {
            table.resize(row + 2 * size);
            for (size_t i = 0; i + 2 * half <= size; ++i)
                table[row + size + i] = least(table[row + i], table[row + i + half]);
        }
    }

    Weight operator()(int first, int last) const {
        const int level = 31 - __builtin_clz(last - first);
        return least(table[level * size + first], table[level * size + last - (1 << level)]);
    }

  private:
    std::vector<Weight> table;
    size_t size = 0;
};

// A point's price, and the places of its vertices among the blossoms. For a box, the extremes of its points'.
struct Offer {
    Weight price;
    int first, last;

    static Offer joined(Offer a, Offer b) {
        return {greatest(a.price, b.price), least(a.first, b.first), greatest(a.last, b.last)};
    }
};

// The pair (u, v) is *wanted* if it weighs less than rows[u] + columns[v], less twice the blossoms around both.
class Pricing {
  public:
    std::vector<Offer> rows, columns;
    RangeMinimum shared;
    bool has_blossoms = false;

    // Adds to `wanted` each point's most wanted pairs that are not in `graph`.
    template <class Tree> void find(const Tree &tree, const Weigher &weigh, const Graph &graph, Edges &wanted) {
        tree.summarize(boxes, [&](int v) { return columns[v]; }, Offer::joined);
        known.assign(tree.size(), -1);
        for (const auto &leaf : tree.boxes)
            for (int u = leaf.first; !leaf.right && u < leaf.last; ++u) {
                known[u] = u;
                for (const auto &arc : graph.from(u))
                    known[arc.to] = u;
                find_from(tree, weigh, u);
                for (const Edge &edge : best.edges)
                    wanted.push_back({tree.key(u, edge.v), u, edge.v});
            }
    }

  private:
    static constexpr int most_for_a_point = 3;
    std::vector<Offer> boxes;
    std::vector<int> known; // The last point that each is joined to.
    Shortest best;          // By how far a weight lies below its prices, negated.

    template <class Tree> void find_from(const Tree &tree, const Weigher &weigh, int u) {
        const Offer own = rows[u];
        const auto is_wanted = [&](Weight weight, const Offer &other, Weight &slack) {
            slack = weight - own.price - other.price;
            if (slack < 0 && has_blossoms) {
                const Offer both = Offer::joined(own, other);
                slack += both.first < both.last ? 2 * shared(both.first, both.last) : 0;
            }
            return slack < 0 && best.wants(static_cast<double>(slack));
        };
        Weight slack;
        best.reset(most_for_a_point);
        tree.search(
            tree.points[u],
            [&](int b, double gap) { return is_wanted(weigh(tree.metric.least_length(gap)), boxes[b], slack); },
            [&](const auto &leaf) {
                for (int v = leaf.first; v < leaf.last; ++v) {
                    const double key = tree.key(u, v);
                    const bool is_light = weigh(tree.metric.least_length(key)) < own.price + columns[v].price;
                    if ((is_light & (known[v] != u)) && is_wanted(weigh(tree.metric.length(key)), columns[v], slack))
                        best.offer(u, v, static_cast<double>(slack));
                }
            });
    }
};

} // namespace solvers
