#include "assignment.hpp"

#include <algorithm>
#include <utility>

namespace solvers {

void Assignment::reset(const Graph &graph) {
    const int size = graph.size();
    successors.assign(size, -1), owners.assign(size, -1), from.resize(size);
    row_prices.assign(size, 0), column_prices.assign(size, never), distances.assign(size, never);
    queue.reset(size);
    for (int column = 0; column < size; ++column) // Distances are symmetric, so each end bears half.
        for (const auto &arc : graph.from(column))
            column_prices[column] = std::min(column_prices[column], arc.weight / 2);
}

void Assignment::release(int row) {
    if (successors[row] >= 0)
        owners[std::exchange(successors[row], -1)] = -1;
}

void Assignment::complete(const Graph &graph, Watch &watch) {
    for (int row = 0; row < graph.size(); ++row) {
        if (successors[row] >= 0)
            continue;
        Graph::Arc best{never, -1};
        for (const auto &arc : graph.from(row)) {
            const Weight price = arc.weight - column_prices[arc.to];
            if (price < best.weight || (price == best.weight && owners[arc.to] < 0 && owners[best.to] >= 0))
                best = {price, arc.to};
        }
        row_prices[row] = best.weight;
        if (owners[best.to] < 0)
            owners[successors[row] = best.to] = row;
    }
    for (int row = 0; row < graph.size(); ++row)
        if (successors[row] < 0)
            augment(graph, row, watch);
}

// Dijkstra's search from a row to the nearest free column.
void Assignment::augment(const Graph &graph, int root, Watch &watch) {
    Weight distance = 0, shortest = never;
    int end = -1;
    for (int row = root;;) {
        watch.poll(16);
        for (const auto &arc : graph.from(row)) {
            const Weight through = distance + arc.weight - row_prices[row] - column_prices[arc.to];
            if (through >= std::min(distances[arc.to], shortest))
                continue;
            if (distances[arc.to] == never)
                reached.push_back(arc.to);
            distances[arc.to] = through, from[arc.to] = row;
            if (owners[arc.to] < 0)
                shortest = through, end = arc.to;
            else
                queue.hasten(arc.to, through);
        }
        if (queue.first_due() >= shortest)
            break;
        const auto next = queue.pop();
        distance = next.due, row = owners[next.item];
    }
    row_prices[root] += shortest;
    for (int column : reached)
        if (const Weight gain = shortest - std::exchange(distances[column], never); gain > 0)
            column_prices[column] -= gain, row_prices[owners[column]] += gain;
    for (int column = end; column >= 0; column = std::exchange(successors[from[column]], column))
        owners[column] = from[column];
    reached.clear(), queue.clear();
}

} // namespace solvers
