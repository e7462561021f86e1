// The closest pairs of one lane after another. The earlier lanes say how close they are likely to be, and a grid finds
// the pairs within that distance sooner than a tree is built. A poor guess changes the time, and never the pairs.
#pragma once
#include <utility>

#include "nearest.hpp"

namespace solvers {

class ClosestPairs {
  public:
    Shortest found;

    // The tree need not be built, and may be left so.
    template <class Tree> void find(Tree &tree, size_t count) {
        if (!in_grid(tree, count)) {
            tree.build();
            found.reset(count);
            tree.pairs(
                0, 0, [&](int a, int b) { return found.wants(tree.gap(tree.boxes[a], tree.boxes[b])); },
                [&](int u, int v, double key) { found.offer(u, v, key); });
            for (const auto &corner : {tree.boxes[0].low, tree.boxes[0].high})
                for (const double coordinate : corner)
                    finest = greatest(finest, 0x1p-36 * std::abs(coordinate));
        }
        const double last = tree.metric.straight(found.longest());
        typical = typical < 0 || last > 4 * typical || last < typical / 16 ? last : (3 * typical + last) / 4;
    }

  private:
    static constexpr int fewest_points = 128, keys_for_a_point = 16;
    double typical = -1, finest = 1e-140;
    std::vector<int> latest, earlier; // The last point of each bucket, and the one before each point.

    // Cells are 8 reaches wide, on two axes. Four cells that meet never share a bucket, so no pair comes up twice.
    template <class Tree> bool in_grid(const Tree &tree, size_t count) {
        if constexpr (Tree::axes > 0) {
            const double reach = greatest(2.5 * typical, finest), per_cell = 1 / (8 * reach);
            if (typical < 0 || reach > 1e140 || tree.size() < fewest_points || count > size_t(tree.size()))
                return false;
            const int bits = 34 - __builtin_clz(tree.size());
            const auto cell = [&](double x) { return static_cast<int64_t>(x * per_cell); };
            const auto bucket = [&](uint64_t i, uint64_t j) {
                return (i * 0x9E3779B97F4A7C15 + j * 0xC2B2AE3D27D4EB4F) >> (64 - bits);
            };
            latest.assign(size_t{1} << bits, -1), earlier.resize(tree.size());
            found.reset(count);
            tree.poll(4 * int64_t{tree.size()});
            int64_t allowed = int64_t{keys_for_a_point} * tree.size();
            for (int u = 0; u < tree.size() && found.wants(0); ++u) {
                const double x = tree.points[u].x[0], y = tree.points[u].x[1];
                if (allowed < 0 || !(greatest(std::abs(x), std::abs(y)) * per_cell < 0x1p40))
                    return false;
                for (int64_t i = cell(x - reach), right = cell(x + reach); i <= right; ++i)
                    for (int64_t j = cell(y - reach), top = cell(y + reach); j <= top; ++j)
                        for (int v = latest[bucket(i, j)]; v >= 0; v = earlier[v], --allowed)
                            found.offer(v, u, tree.key(v, u));
                earlier[u] = std::exchange(latest[bucket(cell(x), cell(y))], u);
            }
            return tree.metric.straight(found.longest()) < 0.999 * reach;
        }
        return false;
    }
};

} // namespace solvers
