// Prim's algorithm on several small lanes at once, one in each element of a vector register.
#pragma once
#include "columns.hpp"

#if defined(__x86_64__) && !defined(SOLVERS_NARROW)
#include <cpuid.h>
#define SOLVERS_WIDE
#endif

namespace solvers {

// Its keys are those of `key_of`, bit for bit, whichever registers it uses.
template <class Tree> class SmallTrees {
  public:
    static constexpr int width = 8, axes = Tree::axes;

    bool is_full() const { return count == width; }

    void add(const Tree &tree, int64_t lane) {
        tree.poll(tree.size() * tree.size() / 8);
        if (slots.size() < tree.points.size())
            slots.resize(tree.size()), found.resize(tree.size());
        for (int v = 0; v < tree.size(); ++v)
            for (int axis = 0; axis < axes; ++axis)
                slots[v].x[axis][count] = tree.points[v].x[axis];
        lanes[count] = lane, sizes[count++] = tree.size();
    }

    // Calls `take(lane, edges)` for those added. The edges come in the order of Prim's algorithm, and have no ends.
    template <class Take> void solve(Take take) {
        std::fill(sizes + count, sizes + width, 0);
        const int size = *std::max_element(sizes, sizes + width);
        for (int i = 0; i < width; ++i)
            for (int v = sizes[i]; v < size; ++v)
                for (int axis = 0; axis < axes; ++axis)
                    slots[v].x[axis][i] = far;
        if (count)
            grow_all(size);
        for (int i = 0; i < count; ++i) {
            edges.resize(sizes[i] - 1);
            for (size_t step = 0; step < edges.size(); ++step)
                edges[step].key = found[step][i];
            take(lanes[i], edges);
        }
        count = 0;
    }

  private:
    static constexpr double far = 1e150; // Points that fill up a shorter lane are here, so they join last.
    struct alignas(32) Slot {            // A point of each lane, with its key to the tree so far.
        double x[axes][width], reach[width];
    };
    std::vector<Slot> slots;
    std::vector<std::array<double, width>> found; // For each step, the keys of the edges that it adds.
    int64_t lanes[width];
    int sizes[width], count = 0;
    Edges edges;

    // The lanes of each register take their steps in turn, so that one need not wait for its last step's result.
    // No vector is passed to a function, so this can be compiled for any registers.
    template <class Numbers, class Bits> __attribute__((always_inline)) inline void grow(const int size) {
        constexpr int held = sizeof(Numbers) / sizeof(double);
        constexpr Norm norm = decltype(Tree::metric)::fixed_norm;
        const int used = count;
        Slot *const all = slots.data(), newest = all[size - 1];
        for (int v = 0; v < size; ++v)
            std::fill_n(all[v].reach, width, infinity);
        for (int i = 0; i < width; ++i)
            take_out(all[0], all[size - 1], newest, i);
        for (int outside = size - 1; outside; --outside) {
            for (int first = 0; first < used; first += held) {
                Numbers from[axes], shortest = Numbers{} + infinity, nearest{}, number{};
#pragma GCC unroll 4
                for (int axis = 0; axis < axes; ++axis)
                    from[axis] = *reinterpret_cast<Numbers *>(newest.x[axis] + first);
                for (Slot *slot = all; slot < all + outside; ++slot, number += 1) {
                    Numbers key{}, &reach = *reinterpret_cast<Numbers *>(slot->reach + first);
#pragma GCC unroll 4
                    for (int axis = 0; axis < axes; ++axis) {
                        const Numbers gap = *reinterpret_cast<Numbers *>(slot->x[axis] + first) - from[axis];
                        const Numbers part = norm == Norm::euclidean ? gap * gap : Numbers(Bits(gap) & INT64_MAX);
                        key = !axis ? part : norm == Norm::chebyshev ? (key > part ? key : part) : key + part;
                    }
                    reach = key = key < reach ? key : reach;
                    const Numbers candidate = Numbers(Bits(number) & Bits(key < shortest));
                    nearest = nearest > candidate ? nearest : candidate;
                    shortest = shortest < key ? shortest : key;
                }
                std::memcpy(&found[size - 1 - outside][first], &shortest, sizeof shortest);
#pragma GCC unroll 4
                for (int i = 0; i < held; ++i)
                    take_out(all[static_cast<int>(nearest[i])], all[outside - 1], newest, first + i);
            }
        }
    }

    // In lane i, moves a point to `newest`, and the last one to its place.
    __attribute__((always_inline)) static inline void take_out(Slot &point, const Slot &last, Slot &newest, int i) {
#pragma GCC unroll 4
        for (int axis = 0; axis < axes; ++axis)
            newest.x[axis][i] = point.x[axis][i], point.x[axis][i] = last.x[axis][i];
        point.reach[i] = last.reach[i];
    }

#ifdef SOLVERS_WIDE
    typedef double FourNumbers __attribute__((vector_size(32)));
    typedef int64_t FourBits __attribute__((vector_size(32)));

    static bool has_avx2() {
        unsigned a, b, c, d, saved;
        if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE))
            return false;
        __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
        return (saved & 6) == 6 && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
    }

    __attribute__((target("avx2"))) void grow_wide(int size) { grow<FourNumbers, FourBits>(size); }
#endif

    void grow_all(int size) {
#ifdef SOLVERS_WIDE
        if (static const bool is_wide = has_avx2(); is_wide)
            return grow_wide(size);
#endif
        grow<Numbers, Bits>(size);
    }
};

} // namespace solvers
