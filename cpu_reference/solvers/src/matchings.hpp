// Matchings and cycle covers of points. Each is solved on a few likely edges, and again with those that its prices
// ask for, until they ask for none. The length found is within (points) * 2^-45 of the least, as a share of it.
#pragma once
#include "assignment.hpp"
#include "blossom.hpp"
#include "closest.hpp"
#include "neighbor_lists.hpp"
#include "pricing.hpp"

namespace solvers {

template <class Tree> class Matchings {
  public:
    explicit Matchings(Tree &tree) : tree(tree) {} // It builds the tree where it needs one.

    void match(int pairs, Edges &solution) {
        if (match_among_closest(pairs, solution))
            return;
        tree.build();
        start_with(solution, pairs, [](int i) { return std::pair(2 * i, 2 * i + 1); });
        improve(solution, [&](bool) {
            blossom.solve(graph, pairs, tree.watch);
            read_matching(solution);
            price_vertices(1, 0);
        });
    }

    // Cycles of two points or more are an assignment, which carries on from its last solution.
    void cover_by_assignment(Edges &solution) {
        start_with_tour(solution);
        improve(solution, [&](bool is_fresh) {
            if (is_fresh)
                assignment.reset(graph);
            for (const Edge &edge : wanted)
                assignment.release(edge.u);
            assignment.complete(graph, tree.watch);
            pricing.has_blossoms = false;
            for (int u = 0; u < tree.size(); ++u) {
                solution[u] = edge_between(u, assignment.successors[u]);
                pricing.rows[u] = {assignment.row_prices[u], 0, 0},
                pricing.columns[u] = {assignment.column_prices[u], 0, 0};
            }
        });
    }

    // Tutte's reduction: a point becomes two seats, and an edge two ends. The ends of an unused edge match each other,
    // and those of a used one each take a seat. A missing edge's ends could join every blossom that holds all four
    // seats, so it is priced like an edge between the dearer seats.
    void cover_by_long_cycles(Edges &solution) {
        start_with_tour(solution);
        improve(solution, [&](bool) {
            const int first_seat = 2 * static_cast<int>(weighted.size());
            gadget_edges.clear();
            for (int end = 0; end < first_seat; end += 2) {
                const auto [u, v, weight] = weighted[end / 2];
                gadget_edges.push_back({end, end + 1, 0});
                for (int seat = first_seat; seat < first_seat + 2; ++seat)
                    gadget_edges.insert(gadget_edges.end(),
                                        {{end, seat + 2 * u, weight / 2}, {end + 1, seat + 2 * v, weight / 2}});
            }
            gadget.assign(first_seat + 2 * tree.size(), gadget_edges);
            blossom.solve(gadget, gadget.size() / 2, tree.watch);
            blossom.find_mates(mates);
            solution.clear();
            for (int end = 0; end < first_seat; end += 2)
                if (mates[end] != end + 1)
                    solution.push_back(candidates[end / 2]);
            price_vertices(2, first_seat);
        });
    }

  private:
    static constexpr int listed = 6, all_pairs_up_to = 12;
    Tree &tree;
    std::vector<NeighborList<listed>> lists;
    Edges candidates, wanted;
    std::vector<WeightedEdge> weighted, gadget_edges;
    Graph graph, gadget;
    Blossom blossom;
    Blossom::Duals duals;
    Assignment assignment;
    Pricing pricing;
    ClosestPairs closest;
    std::vector<int> mates, ends;

    Edge edge_between(int u, int v) const { return {tree.key(u, v), u, v}; }

    template <class Ends> void start_with(Edges &solution, int count, Ends ends_of) {
        solution.clear();
        for (int i = 0; i < count; ++i)
            solution.push_back(edge_between(ends_of(i).first, ends_of(i).second));
    }

    void start_with_tour(Edges &solution) {
        tree.build();
        start_with(solution, tree.size(), [&](int u) { return std::pair(u, (u + 1) % tree.size()); });
    }

    // Steps of one and two along the tree's order hold every first solution, and let a crowd pair off by itself.
    void list_candidates() {
        const int size = tree.size(), steps = size <= all_pairs_up_to ? size : 2;
        candidates.clear();
        for (int u = 0; u < size; ++u)
            for (int v = u + 1; v <= u + steps && v < size; ++v)
                candidates.push_back(edge_between(u, v));
        if (size <= all_pairs_up_to)
            return;
        candidates.push_back(edge_between(0, size - 1));
        list_neighbors(tree, lists);
        for (int u = 0; u < size; ++u)
            for (int rank = 0; rank < listed; ++rank) {
                const int v = lists[u].points[rank], apart = std::abs(u - v);
                const auto &back = lists[v].points;
                if (steps < apart && apart < size - 1 && (u < v || std::count(back.begin(), back.end(), u) == 0))
                    candidates.push_back({lists[u].keys[rank], u, v});
            }
    }

    // `solve(is_fresh)` solves on `graph`, and sets the solution and the prices.
    template <class Solve> void improve(Edges &solution, Solve solve) {
        list_candidates();
        pricing.rows.resize(tree.size()), pricing.columns.resize(tree.size());
        for (double known = total_length(tree.metric, solution); known > 0;) {
            const Weigher weigh(known);
            weighted.clear(), wanted.clear();
            do {
                const bool is_fresh = weighted.empty();
                for (size_t i = weighted.size(); i < candidates.size(); ++i)
                    weighted.push_back(
                        {candidates[i].u, candidates[i].v, weigh(tree.metric.length(candidates[i].key))});
                graph.assign(tree.size(), weighted);
                solve(is_fresh);
            } while (add_wanted(weigh));
            const double found = total_length(tree.metric, solution);
            known = found < known / 256 ? found : 0; // If so, the weights were too coarse.
        }
    }

    bool add_wanted(const Weigher &weigh) {
        wanted.clear();
        if (tree.size() > all_pairs_up_to)
            pricing.find(tree, weigh, graph, wanted);
        const auto pair_of = [](const Edge &edge) { return std::minmax(edge.u, edge.v); };
        std::sort(wanted.begin(), wanted.end(), [&](const Edge &a, const Edge &b) { return pair_of(a) < pair_of(b); });
        std::unique_copy(wanted.begin(), wanted.end(), std::back_inserter(candidates),
                         [&](const Edge &a, const Edge &b) { return pair_of(a) == pair_of(b); });
        return !wanted.empty();
    }

    void read_matching(Edges &solution) {
        blossom.find_mates(mates);
        solution.clear();
        for (int u = 0; u < tree.size(); ++u)
            if (u < mates[u])
                solution.push_back(edge_between(u, mates[u]));
    }

    // Each point has `seats` vertices in a row.
    void price_vertices(int seats, int first_seat) {
        if (tree.size() <= all_pairs_up_to)
            return;
        blossom.find_duals(duals);
        const auto offer = [&](int vertex) {
            return Offer{duals.prices[vertex], duals.places[vertex], duals.places[vertex]};
        };
        for (int u = 0, vertex = first_seat; u < tree.size(); ++u, vertex += seats)
            pricing.rows[u] = pricing.columns[u] = Offer::joined(offer(vertex), offer(vertex + seats - 1));
        pricing.shared.assign(duals.shared), pricing.has_blossoms = true;
    }

    // A few pairs are nearly always among the closest. No price passes the solver's time, so no edge of twice that
    // is wanted.
    bool match_among_closest(int pairs, Edges &solution) {
        for (int64_t count = 2 * pairs + 4; 8 * pairs < tree.size() && count < 4 * int64_t{tree.size()}; count *= 4) {
            closest.find(tree, count);
            const double longest = tree.metric.length(closest.found.longest());
            const Weigher weigh(longest > 0 ? longest * pairs : 1);
            ends.clear(), weighted.clear();
            for (const Edge &edge : closest.found.edges)
                ends.insert(ends.end(), {edge.u, edge.v});
            std::sort(ends.begin(), ends.end());
            ends.erase(std::unique(ends.begin(), ends.end()), ends.end());
            const auto vertex = [&](int u) {
                return static_cast<int>(std::lower_bound(ends.begin(), ends.end(), u) - ends.begin());
            };
            for (const Edge &edge : closest.found.edges)
                weighted.push_back({vertex(edge.u), vertex(edge.v), weigh(tree.metric.length(edge.key))});
            graph.assign(static_cast<int>(ends.size()) + 1, weighted); // With a spare vertex it is never perfect.
            if (2 * pairs > static_cast<int>(ends.size()) || !blossom.solve(graph, pairs, tree.watch) ||
                2 * blossom.time() > weigh(longest))
                continue;
            blossom.find_mates(mates);
            solution.clear();
            for (int u = 0; u < graph.size(); ++u)
                if (u < mates[u])
                    solution.push_back(edge_between(ends[u], ends[mates[u]]));
            const double found = total_length(tree.metric, solution);
            return found == 0 || found >= longest / 256;
        }
        return false;
    }
};

} // namespace solvers
