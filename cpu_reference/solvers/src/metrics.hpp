// Points and their distances. A *key* rises with the distance, and is cheaper: under the 2-norm it is the square.
// Axes are combined in order, as in cpu_reference/metrics.py, so that both decide ties alike.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <vector>

namespace solvers {

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double in_doubt = std::numeric_limits<double>::quiet_NaN();

enum class Norm : int32_t { matrix, manhattan, euclidean, chebyshev };

// These also take vectors of numbers, and compile without a branch.
template <class T> T least(T a, T b) { return a < b ? a : b; }
template <class T> T greatest(T a, T b) { return a > b ? a : b; }

template <Norm norm, class T> T term(T gap) {
    if constexpr (norm == Norm::euclidean)
        return gap * gap;
    else
        return greatest(gap, T{} - gap);
}

// Returns the key of the gaps `along(axis)`.
template <Norm norm, class Along> inline auto key_of(int axes, Along along) {
    auto key = term<norm>(along(0));
#pragma GCC unroll 4
    for (int axis = 1; axis < axes; ++axis) {
        if constexpr (norm == Norm::chebyshev)
            key = greatest(key, term<norm>(along(axis)));
        else
            key += term<norm>(along(axis));
    }
    return key;
}

// From keys to straight distances and lengths, and back.
struct Scale {
    Norm norm;
    double radius; // Of the sphere, whose points are unit vectors; or 0.

    double straight(double key) const { return norm == Norm::euclidean ? std::sqrt(key) : key; }

    double length(double key) const {
        return radius > 0 ? 2 * radius * std::asin(least(std::sqrt(key) / 2, 1.0)) : straight(key);
    }

    // A cheap lower bound on the length.
    double least_length(double key) const { return radius > 0 ? radius * least(std::sqrt(key), 2.0) : straight(key); }

    // The largest key whose straight distance is at most `limit`.
    double key_within(double limit) const {
        if (norm != Norm::euclidean || limit < 0)
            return limit;
        if (limit > 1e150)
            return infinity;
        double key = limit * limit;
        while (std::sqrt(key) > limit)
            key = std::nextafter(key, 0.0);
        while (std::sqrt(std::nextafter(key, infinity)) <= limit)
            key = std::nextafter(key, infinity);
        return key;
    }
};

// Coordinates in so few dimensions that boxes tell points apart. Spare axes are 0, which changes no key.
template <Norm the_norm, int dimensions> struct Boxed : Scale {
    static constexpr int axes = dimensions;
    static constexpr Norm fixed_norm = the_norm;
    struct Point {
        std::array<double, axes> x;
        int node; // Its place among the nodes of its lane.
    };

    static constexpr int work() { return 1; }

    static double key(const Point &a, const Point &b) {
        return key_of<the_norm>(axes, [&](int axis) { return a.x[axis] - b.x[axis]; });
    }
};

// A matrix, or many dimensions. All pairs are visited, and none is stored.
struct Unboxed : Scale {
    static constexpr int axes = 0;
    struct Point {
        const double *row; // Its coordinates, or its distances.
        int column, node;
    };
    int width;

    int work() const { return norm == Norm::matrix ? 1 : width; }

    double key(const Point &a, const Point &b) const {
        const auto along = [&](int axis) { return a.row[axis] - b.row[axis]; };
        switch (norm) {
        case Norm::matrix:
            return a.row[b.column];
        case Norm::manhattan:
            return key_of<Norm::manhattan>(width, along);
        case Norm::euclidean:
            return key_of<Norm::euclidean>(width, along);
        default:
            return key_of<Norm::chebyshev>(width, along);
        }
    }
};

// Two points, by their places in a tree's order.
struct Edge {
    double key;
    int u, v;

    bool operator<(const Edge &other) const { return key < other.key; }
};
using Edges = std::vector<Edge>;

// Keys up to `inner` are surely links, and those above `outer` are not. Rounding leaves the rest in doubt.
struct Range {
    double inner, outer;
};

// Adds with Neumaier's compensation, so the sum is right to two roundings.
inline double total_length(const Scale &scale, const Edges &edges) {
    double sum = 0, lost = 0;
    for (const Edge &edge : edges) {
        const double length = scale.length(edge.key), next = sum + length;
        lost += (greatest(sum, length) - next) + least(sum, length);
        sum = next;
    }
    return sum + lost;
}

} // namespace solvers
