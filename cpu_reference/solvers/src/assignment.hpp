// The cheapest assignment of a successor to each vertex of a sparse graph, by shortest augmenting paths.
#pragma once
#include "queue.hpp"
#include "watch.hpp"

namespace solvers {

// Invariant: no arc from an assigned row weighs less than its row's and its column's prices, and its own weighs that.
class Assignment {
  public:
    std::vector<int> successors; // Each row's column, or -1.
    std::vector<Weight> row_prices, column_prices;

    void reset(const Graph &graph);

    // Assigns the rows that are not. The graph must allow that.
    void complete(const Graph &graph, Watch &watch);

    // Call this for a row that gains an arc lighter than the prices.
    void release(int row);

  private:
    std::vector<int> owners; // Each column's row, or -1.
    std::vector<Weight> distances;
    std::vector<int> reached, from;
    Queue queue;

    void augment(const Graph &graph, int root, Watch &watch);
};

} // namespace solvers
