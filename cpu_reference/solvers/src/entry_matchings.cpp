// Entry points for matchings, cycle covers and disjoint paths.
#include "fans.hpp"
#include "interface.hpp"
#include "matchings.hpp"

using namespace solvers;

// With 0 `pairs`, as many as the lane's nodes make.
ENTRY matching(const Limit *limit, const Block *block, const Answers *answers, int32_t pairs) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        return [&, solver = Matchings(tree), edges = Edges()](int64_t start) mutable {
            solver.match(pairs ? pairs : tree.size() / 2, edges);
            return answers->of_edges(tree, edges, start);
        };
    });
}

ENTRY cycle_cover(const Limit *limit, const Block *block, const Answers *answers, int32_t min_length) {
    return each_lane(*limit, *block, *answers, [&](auto &tree) {
        return [&, solver = Matchings(tree), edges = Edges()](int64_t start) mutable {
            min_length == 2 ? solver.cover_by_assignment(edges) : solver.cover_by_long_cycles(edges);
            return answers->of_edges(tree, edges, start);
        };
    });
}

// `count` passes `room` if there are more rows than that.
ENTRY fans(const Limit *limit, const Network *network, double enough, int64_t room, int32_t *rows, int64_t *count) {
    return guarded(*limit, [&](Watch &watch) {
        Events events(rows, room);
        list_splits(*network, enough, watch, events);
        *count = events.count;
    });
}
