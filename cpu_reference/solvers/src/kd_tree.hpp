// A k-d tree. Without axes its boxes are only runs of points, which rule nothing out, so every search still works.
#pragma once
#include "metrics.hpp"
#include "watch.hpp"

namespace solvers {

// Invariant: each box holds the points from `first` up to `last`, and its corners are tight. The rounded key of two
// points lies between the `gap` and the `span` of any boxes around them, because rounding is monotone.
template <class Metric> class KdTree {
  public:
    using Point = typename Metric::Point;
    static constexpr int axes = Metric::axes, leaf_size = 16;
    using Corner = std::array<double, axes>;
    struct Box {
        Corner low, high;
        int first, last;
        int right; // The left child is the next box. A leaf has 0.

        int size() const { return last - first; }
    };

    const Metric metric;
    Watch &watch;
    std::vector<Point> points; // Reordered by `build`.
    std::vector<Box> boxes;

    KdTree(const Metric &metric, Watch &watch) : metric(metric), watch(watch) {}

    int size() const { return static_cast<int>(points.size()); }
    int box_count() const { return static_cast<int>(boxes.size()); }
    double key(int u, int v) const { return metric.key(points[u], points[v]); }
    void poll(int64_t distances) const { watch.poll(distances * metric.work()); }

    void build() {
        boxes.clear();
        split(around(0, size()), 0);
    }

    double gap(const Point &point, const Box &box) const {
        return bound(0, [&](auto axis) {
            if constexpr (axes > 0)
                return point.x[axis] - least(greatest(point.x[axis], box.low[axis]), box.high[axis]);
        });
    }

    double gap(const Box &a, const Box &b) const {
        return bound(0, [&](auto axis) {
            const double start = greatest(a.low[axis], b.low[axis]), end = least(a.high[axis], b.high[axis]);
            return start - least(start, end);
        });
    }

    double span(const Box &a, const Box &b) const {
        return bound(infinity,
                     [&](auto axis) { return greatest(a.high[axis] - b.low[axis], b.high[axis] - a.low[axis]); });
    }

    // Calls `on_leaf(box)` for the leaves around a point or a box, nearer ones first, inside the boxes for which
    // `wanted(box, gap)` holds when their turn comes.
    template <class From, class Wanted, class OnLeaf>
    void search(const From &from, Wanted wanted, OnLeaf on_leaf) const {
        struct Waiting {
            double gap;
            int box;
        } stack[deepest + 2];
        stack[0] = {0, 0};
        for (int waiting = 1; waiting;) {
            for (Waiting next = stack[--waiting]; wanted(next.box, next.gap);) {
                const Box &box = boxes[next.box];
                if (!box.right) {
                    poll(box.size());
                    on_leaf(box);
                    break;
                }
                const Waiting left{gap(from, boxes[next.box + 1]), next.box + 1},
                    right{gap(from, boxes[box.right]), box.right};
                const bool is_right_nearer = right.gap < left.gap;
                stack[waiting++] = is_right_nearer ? left : right;
                next = is_right_nearer ? right : left;
            }
        }
    }

    // Calls `on_pair(u, v, key)` once for each two points, one from box `a` and one from `b`, unless `wanted(a, b)`
    // fails for some boxes around them. The two boxes are the same or disjoint.
    template <class Wanted, class OnPair> void pairs(int a, int b, Wanted &&wanted, OnPair &&on_pair) const {
        if (!wanted(a, b))
            return;
        const Box &one = boxes[a], &other = boxes[b];
        if (!one.right && !other.right) {
            poll(one.size() * other.size());
            for (int u = one.first; u < one.last; ++u)
                for (int v = a == b ? u + 1 : other.first; v < other.last; ++v)
                    on_pair(u, v, key(u, v));
        } else if (a == b) {
            pairs(a + 1, a + 1, wanted, on_pair);
            pairs(one.right, one.right, wanted, on_pair);
            pairs(a + 1, one.right, wanted, on_pair);
        } else if (one.size() >= other.size()) {
            pairs(a + 1, b, wanted, on_pair);
            pairs(one.right, b, wanted, on_pair);
        } else {
            pairs(a, b + 1, wanted, on_pair);
            pairs(a, other.right, wanted, on_pair);
        }
    }

    // Sets each box's summary to its points' `of_point(u)`, joined by `combine`.
    template <class T, class OfPoint, class Combine>
    void summarize(std::vector<T> &summaries, OfPoint of_point, Combine combine) const {
        summaries.resize(boxes.size());
        for (int b = box_count() - 1; b >= 0; --b) {
            const Box &box = boxes[b];
            T summary = box.right ? combine(summaries[b + 1], summaries[box.right]) : of_point(box.first);
            for (int u = box.first + 1; !box.right && u < box.last; ++u)
                summary = combine(summary, of_point(u));
            summaries[b] = summary;
        }
    }

  private:
    // Below this depth boxes are halved by count, so skewed scales cannot make the tree deeper than `deepest`.
    static constexpr int halving_depth = 64, deepest = halving_depth + 32;

    template <class Along> static double bound([[maybe_unused]] double without_axes, [[maybe_unused]] Along along) {
        if constexpr (axes > 0)
            return key_of<Metric::fixed_norm>(axes, along);
        else
            return without_axes;
    }

    Box around(int first, int last) const {
        Box box{{}, {}, first, last, 0};
        if constexpr (axes > 0) {
            Corner low = points[first].x, high = low;
            for (int u = first + 1; u < last; ++u)
                for (int axis = 0; axis < axes; ++axis) {
                    low[axis] = least(low[axis], points[u].x[axis]);
                    high[axis] = greatest(high[axis], points[u].x[axis]);
                }
            box.low = low, box.high = high;
        }
        return box;
    }

    // Moves the points below `cut` to the front, without a branch. Returns where the others start.
    int partition(const Box &cell, int axis, double cut) {
        Point *front = &points[cell.first], *const end = front + cell.size();
        for (Point *at = front; at < end; ++at) {
            const Point point = *at;
            *at = *front, *front = point;
            front += point.x[axis] < cut;
        }
        return static_cast<int>(front - points.data());
    }

    // Cuts a cell, which may be larger than its points need, across its widest axis.
    std::array<Box, 2> halves(Box cell, [[maybe_unused]] int depth) {
        int middle = cell.first + cell.size() / 2;
        std::array<Box, 2> parts{cell, cell};
        if constexpr (axes > 0) {
            for (const bool is_tight : {false, true}) {
                if (is_tight)
                    parts[0] = parts[1] = cell = around(cell.first, cell.last);
                int axis = 0;
                for (int other = 1; other < axes; ++other)
                    axis = cell.high[other] - cell.low[other] > cell.high[axis] - cell.low[axis] ? other : axis;
                const double cut = (cell.low[axis] + cell.high[axis]) / 2;
                const int at = depth < halving_depth ? partition(cell, axis, cut) : cell.first;
                if (cell.first < at && at < cell.last) {
                    middle = at, parts[0].high[axis] = parts[1].low[axis] = cut;
                    break;
                }
                if (is_tight && cell.low[axis] < cell.high[axis])
                    std::nth_element(points.begin() + cell.first, points.begin() + middle, points.begin() + cell.last,
                                     [axis](const Point &a, const Point &b) { return a.x[axis] < b.x[axis]; });
            }
        }
        parts[0].last = parts[1].first = middle;
        return parts;
    }

    void split(const Box &cell, int depth) {
        if (cell.size() <= leaf_size)
            return boxes.push_back(around(cell.first, cell.last));
        watch.poll(cell.size());
        const int here = box_count();
        boxes.push_back(cell);
        const auto parts = halves(cell, depth);
        split(parts[0], depth + 1);
        const int right = boxes[here].right = box_count();
        split(parts[1], depth + 1);
        for (int axis = 0; axis < axes; ++axis) {
            boxes[here].low[axis] = least(boxes[here + 1].low[axis], boxes[right].low[axis]);
            boxes[here].high[axis] = greatest(boxes[here + 1].high[axis], boxes[right].high[axis]);
        }
    }
};

// For `summarize`: the label that all of a box's points share, or -1.
inline int shared_label(int a, int b) { return a == b ? a : -1; }

} // namespace solvers
