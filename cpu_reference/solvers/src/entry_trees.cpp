// Entry points for spanning trees and components.
#include <numeric>

#include "boruvka.hpp"
#include "changes.hpp"
#include "components.hpp"
#include "interface.hpp"
#include "prim.hpp"
#include "small_trees.hpp"

using namespace solvers;

namespace {

double ranked(Edges &edges, int64_t rank) {
    if (rank == 1)
        return std::accumulate(edges.begin(), edges.end(), 0.0,
                               [](double most, Edge edge) { return greatest(most, edge.key); });
    std::nth_element(edges.begin(), edges.end() - rank, edges.end());
    return edges.end()[-rank].key;
}

template <class Tree> class SpanningTrees {
  public:
    explicit SpanningTrees(Tree &tree) : tree(tree) {}

    const Edges &whole(bool needs_ends) {
        if (is_small()) {
            prim.solve(tree, edges);
            if (needs_ends)
                prim.find_parents(tree, edges);
        } else if constexpr (Tree::axes > 0) {
            tree.build();
            boruvka.solve(tree, edges);
        }
        return edges;
    }

    // Returns the key of the `rank`-th longest edge. It is likely above a floor taken from the last one, and the
    // edges below that need only be joined, not found.
    double long_key(int rank, double &guess) {
        if constexpr (Tree::axes > 0) {
            if (const double floor = guess * 0.6; !is_small() && floor > 0) {
                tree.build();
                components.solve(tree, {floor, floor});
                if (components.sets.count() > rank) {
                    boruvka.solve_between(tree, components.sets, floor, edges);
                    return guess = ranked(edges, rank);
                }
            }
        }
        whole(false);
        return guess = ranked(edges, rank);
    }

  private:
    Tree &tree;
    Prim<Tree> prim;
    Boruvka<Tree> boruvka;
    Components components;
    Edges edges;

    bool is_small() const { return Tree::axes == 0 || tree.size() <= 200; }
};

// In the order of Prim's algorithm, each component is a run of edges within the range.
double count_runs(const Edges &edges, Range range, bool wants_largest) {
    int count = 1, largest = 1, size = 1, doubts = 0;
    for (const Edge &edge : edges) {
        const bool is_link = edge.key <= range.inner;
        count += !is_link, doubts += !is_link & (edge.key <= range.outer);
        size = size * is_link + 1, largest = greatest(largest, size);
    }
    return doubts ? in_doubt : wants_largest ? largest : count;
}

// Like `each_lane`, but lanes of at most `few` points are solved several at a time, for `of_edges(metric, edges)`.
// Each `few` is about where the search of a k-d tree becomes quicker.
template <class OfEdges, class Prepare>
int32_t each_tree(const Limit &limit, const Block &block, const Answers &answers, int few, OfEdges of_edges,
                  Prepare prepare) {
    return guarded(limit, [&](Watch &watch) {
        with_tree(block, watch, [&](auto &tree) {
            auto solve = prepare(tree);
            if constexpr (std::decay_t<decltype(tree)>::axes == 0) {
                visit_lanes(tree, block, answers,
                            [&](int64_t lane) { answers.values[lane] = solve(block.offsets[lane]); });
            } else {
                SmallTrees<std::decay_t<decltype(tree)>> small;
                const auto take = [&](int64_t lane, Edges &edges) {
                    answers.values[lane] = of_edges(tree.metric, edges);
                };
                visit_lanes(tree, block, answers, [&](int64_t lane) {
                    if (tree.size() > (block.lanes < 4 ? least(few, 64) : few))
                        answers.values[lane] = solve(block.offsets[lane]);
                    else if (small.add(tree, lane); small.is_full())
                        small.solve(take);
                });
                small.solve(take);
            }
        });
    });
}

} // namespace

ENTRY spanning_tree(const Limit *limit, const Block *block, const Answers *answers) {
    return each_tree(*limit, *block, *answers, answers->ends ? 0 : 1024, total_length, [&](auto &tree) {
        return [&, trees = SpanningTrees(tree)](int64_t start) mutable {
            return answers->of_edges(tree, trees.whole(answers->ends), start);
        };
    });
}

// `guess` is a straight distance that changes the time, and never a value.
ENTRY long_edge(const Limit *limit, const Block *block, const Answers *answers, int64_t rank, double guess) {
    const auto of_edges = [&](const Scale &scale, Edges &edges) { return scale.length(ranked(edges, rank)); };
    return each_tree(*limit, *block, *answers, 512, of_edges, [&](auto &tree) {
        return [&, trees = SpanningTrees(tree), key = tree.metric.key_within(guess)](int64_t) mutable {
            return tree.metric.length(trees.long_key(static_cast<int>(rank), key));
        };
    });
}

ENTRY components(const Limit *limit, const Block *block, const Answers *answers, double inner, double outer,
                 int32_t wants_largest) {
    const Scale scale{block->norm, block->radius};
    const Range range{scale.key_within(inner), scale.key_within(outer)};
    const auto of_edges = [&](const Scale &, Edges &edges) { return count_runs(edges, range, wants_largest); };
    return each_tree(*limit, *block, *answers, 128, of_edges, [&](auto &tree) {
        return [&, found = Components()](int64_t) mutable -> double {
            tree.build();
            if (!found.solve(tree, range))
                return in_doubt;
            int largest = 0;
            for (int u = 0; wants_largest && u < tree.size(); ++u)
                largest = greatest(largest, found.sets.size_of(u));
            return wants_largest ? largest : found.sets.count();
        };
    });
}

// Writes the (lanes, ranges) numbers of components. Each range is two straight distances.
ENTRY components_at(const Limit *limit, const Block *block, int64_t ranges, const Range *straight, double *counts) {
    return guarded(*limit, [&](Watch &watch) {
        with_tree(*block, watch, [&](auto &tree) {
            SpanningTrees trees(tree);
            std::vector<double> moved;
            std::vector<Range> keys;
            for (int64_t i = 0; i < ranges; ++i)
                keys.push_back({tree.metric.key_within(straight[i].inner), tree.metric.key_within(straight[i].outer)});
            for (int64_t lane = 0; lane < block->lanes; ++lane) {
                load(tree, *block, lane, moved);
                const Edges &edges = trees.whole(false);
                for (const Range &range : keys) {
                    int sure = 0, possible = 0;
                    for (const Edge &edge : edges)
                        sure += edge.key <= range.inner, possible += edge.key <= range.outer;
                    *counts++ = sure == possible ? tree.size() - sure : in_doubt;
                }
            }
        });
    });
}

// Every node of the block has a site, but only those that `is_present` marks are in its lane's tree. Writes that tree's
// length, and for each node the length with it less the length without. With a `range`, components are counted instead.
ENTRY tree_changes(const Limit *limit, const Block *block, const bool *is_present, const Range *range, double *values,
                   double *changes) {
    return guarded(*limit, [&](Watch &watch) {
        with_tree(*block, watch, [&](auto &tree) {
            const Scale &scale = tree.metric;
            const Range keys = range ? Range{scale.key_within(range->inner), scale.key_within(range->outer)} : Range{};
            const auto weigh = [&](double key) {
                return !range ? scale.length(key) : key <= keys.inner ? 0 : key <= keys.outer ? in_doubt : 1;
            };
            SpanningTrees trees(tree);
            Changes found(tree);
            std::vector<double> moved;
            for (int64_t lane = 0; lane < block->lanes; ++lane) {
                load(tree, *block, lane, moved);
                const int64_t start = block->offsets[lane];
                const auto rest = std::partition(tree.points.begin(), tree.points.end(),
                                                 [&](const auto &point) { return is_present[start + point.node]; });
                const std::vector absent(rest, tree.points.end());
                tree.points.erase(rest, tree.points.end());
                const double first = range ? 1 : 0; // What one node alone counts for.
                values[lane] = tree.size() ? first : 0;
                if (tree.size()) {
                    const Edges &edges = trees.whole(true);
                    for (const Edge &edge : edges)
                        values[lane] += weigh(edge.key);
                    found.take(edges), found.of_each(weigh, changes + start);
                }
                if (tree.size() == 1)
                    changes[start + tree.points[0].node] = first;
                for (const auto &point : absent)
                    changes[start + point.node] = tree.size() ? found.of_new(point, weigh) : first;
            }
        });
    });
}
