// Realizations as they cross the interface, and reading one of them into a tree.
#pragma once
#include "kd_tree.hpp"

namespace solvers {

// Lanes end to end. cpu_reference/solvers/blocks.py has the same fields, and checks them.
struct Block {
    int64_t lanes;
    const int64_t *offsets; // Lane i has the nodes from offsets[i] up to offsets[i + 1].
    const int32_t *sites;   // Each node's row of `table`, or -1 if it is absent.
    const double *table;    // Rows of coordinates; or of distances, in square matrices that follow each other.
    const double *shifts;   // For each lane, the (axes, nodes) moves from the sites. Or null.
    int64_t width;          // Of a row.
    Norm norm;
    double radius;
};

template <Norm norm, int axes>
void load(KdTree<Boxed<norm, axes>> &tree, const Block &block, int64_t lane, std::vector<double> &) {
    const int64_t start = block.offsets[lane], nodes = block.offsets[lane + 1] - start;
    tree.points.resize(nodes);
    int count = 0;
    for (int node = 0; node < nodes; ++node) {
        const int site = block.sites[start + node];
        const double *row = block.table + greatest(site, 0) * block.width;
        auto &point = tree.points[count];
#pragma GCC unroll 4
        for (int axis = 0; axis < axes; ++axis) {
            const bool is_used = axis < block.width;
            point.x[axis] = is_used ? row[axis] : 0;
            if (is_used && block.shifts)
                point.x[axis] += block.shifts[start * block.width + axis * nodes + node];
        }
        point.node = node, count += site >= 0;
    }
    tree.points.resize(count);
}

inline void load(KdTree<Unboxed> &tree, const Block &block, int64_t lane, std::vector<double> &moved) {
    const int64_t start = block.offsets[lane], nodes = block.offsets[lane + 1] - start;
    tree.points.clear();
    moved.resize(block.shifts ? nodes * block.width : 0);
    for (int node = 0; node < nodes; ++node) {
        const int site = block.sites[start + node];
        if (site < 0)
            continue;
        const double *row = block.table + site * block.width;
        for (int64_t axis = 0; block.shifts && axis < block.width; ++axis)
            moved[node * block.width + axis] = row[axis] + block.shifts[start * block.width + axis * nodes + node];
        tree.points.push_back(
            {block.shifts ? &moved[node * block.width] : row, static_cast<int>(site % block.width), node});
    }
}

// Calls `work(tree)` with an empty tree for the block's metric.
template <class Work> void with_tree(const Block &block, Watch &watch, Work work) {
    const Scale scale{block.norm, block.radius};
    const auto with = [&](auto metric) {
        KdTree<decltype(metric)> tree(metric, watch);
        work(tree);
    };
    if (block.norm == Norm::matrix || block.width > 4)
        with(Unboxed{scale, static_cast<int>(block.width)});
    else if (block.norm == Norm::manhattan)
        with(Boxed<Norm::manhattan, 4>{scale});
    else if (block.norm == Norm::chebyshev)
        with(Boxed<Norm::chebyshev, 4>{scale});
    else if (block.width <= 2)
        with(Boxed<Norm::euclidean, 2>{scale});
    else if (block.width == 3)
        with(Boxed<Norm::euclidean, 3>{scale});
    else
        with(Boxed<Norm::euclidean, 4>{scale});
}

} // namespace solvers
