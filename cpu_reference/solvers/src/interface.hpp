// What the entry points share. Each is a C function that returns a status, and lets no exception out.
#pragma once
#include <new>
#include <stdexcept>

#include "block.hpp"

#ifdef _WIN32
#define ENTRY extern "C" __declspec(dllexport) int32_t
#else
#define ENTRY extern "C" __attribute__((visibility("default"))) int32_t
#endif

namespace solvers {

enum Status : int32_t { done, stopped, out_of_memory, failed };

struct Limit { // On one call.
    const volatile int32_t *flag;
    double seconds;
};

template <class Work> int32_t guarded(const Limit &limit, Work work) noexcept {
    try {
        Watch watch(limit.flag, limit.seconds);
        work(watch);
        return done;
    } catch (const Stopped &) {
        return stopped;
    } catch (const std::bad_alloc &) {
        return out_of_memory;
    } catch (...) {
        return failed;
    }
}

// Where a solver's answers go.
struct Answers {
    int64_t fewest; // A lane with fewer present nodes is left as it is. At least 1.
    double *values; // One for each lane.
    int32_t *ends;  // If not null, room for an edge for each node, which starts where the lane's nodes do.

    template <class Tree> double of_edges(const Tree &tree, const Edges &edges, int64_t start) const {
        for (size_t i = 0; ends && i < edges.size(); ++i) {
            ends[2 * (start + i)] = tree.points[edges[i].u].node;
            ends[2 * (start + i) + 1] = tree.points[edges[i].v].node;
        }
        return total_length(tree.metric, edges);
    }
};

// Calls `visit(lane)` for each lane that has enough nodes, once it is in the tree, which is not yet built.
template <class Tree, class Visit>
void visit_lanes(Tree &tree, const Block &block, const Answers &answers, Visit visit) {
    std::vector<double> moved;
    for (int64_t lane = 0; lane < block.lanes; ++lane) {
        load(tree, block, lane, moved);
        tree.poll(tree.size() + 1);
        if (tree.size() >= answers.fewest)
            visit(lane);
    }
}

// `prepare(tree)` returns a function that solves the lane in the tree, given its first node.
template <class Prepare>
int32_t each_lane(const Limit &limit, const Block &block, const Answers &answers, Prepare prepare) {
    return guarded(limit, [&](Watch &watch) {
        with_tree(block, watch, [&](auto &tree) {
            auto solve = prepare(tree);
            visit_lanes(tree, block, answers, [&](int64_t lane) { answers.values[lane] = solve(block.offsets[lane]); });
        });
    });
}

} // namespace solvers
