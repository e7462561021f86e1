// A few points, axis by axis, so that their keys come two at a time in vector registers. No tree is needed.
#pragma once
#include <cstring>

#include "kd_tree.hpp"

namespace solvers {

typedef double Numbers __attribute__((vector_size(16)));
typedef int64_t Bits __attribute__((vector_size(16)));

inline Numbers both(double value) { return Numbers{value, value}; }

inline Numbers two_at(const double *place) {
    Numbers numbers;
    std::memcpy(&numbers, place, sizeof numbers);
    return numbers;
}

template <class Tree> class Columns {
  public:
    static constexpr int most = 128;

    // Returns the key that `combine` prefers, among those of all pairs of at least two points.
    // Going round the points, each pair is some steps apart. All loops are equally long, so no branch is missed.
    template <class Combine> double extreme(const Tree &tree, Combine combine) {
        const int size = tree.size();
        tree.poll(size * size / 4);
        for (int axis = 0; axis < Tree::axes; ++axis) {
            for (int v = 0; v < size; ++v)
                x[axis][v] = tree.points[v].x[axis];
            for (int v = size; v < size + size / 2 + 1; ++v)
                x[axis][v] = x[axis][v - size];
        }
        Numbers best = both(tree.key(0, 1));
        for (int u = 0; u < size; u += 2) {
            Numbers own = keys(u, u + 1);
            for (int step = 2; step <= size / 2; ++step)
                own = combine(own, keys(u, u + step));
            best = combine(best, own);
        }
        return combine(best, both(best[1]))[0];
    }

  private:
    double x[Tree::axes][most + most / 2 + 1] = {};

    // From u to v, and from u + 1 to v + 1.
    Numbers keys(int u, int v) const {
        const auto along = [&](int axis) { return two_at(x[axis] + u) - two_at(x[axis] + v); };
        return key_of<decltype(Tree::metric)::fixed_norm>(Tree::axes, along);
    }
};

} // namespace solvers
