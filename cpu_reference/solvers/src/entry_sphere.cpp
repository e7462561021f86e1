// The entry point for steps along the sphere.
#include "interface.hpp"

using namespace solvers;

namespace {

// For an angle with this square: sin(angle) / angle, and 1 - cos(angle), each to its last bits.
std::array<double, 2> along_and_drop(double square) {
    if (square < 1e-2) {
        const double along =
            1 - square * (1. / 6 - square * (1. / 120 - square * (1. / 5040 - square * (1. / 362880))));
        const double drop =
            0.5 - square * (1. / 24 - square * (1. / 720 - square * (1. / 40320 - square * (1. / 3628800))));
        return {along, square * drop};
    }
    const double angle = std::sqrt(square), sine = std::sin(angle / 2);
    return {std::sin(angle) / angle, 2 * sine * sine};
}

} // namespace

// Turns (lanes, 2, nodes) noise into (lanes, 3, nodes) chords from unit vectors, along great circles. The (3, 2, nodes)
// `tangents` are the steps of one unit of noise, and `sites` is (3, nodes).
ENTRY sphere_shifts(const Limit *limit, int64_t lanes, int64_t nodes, const double *sites, const double *tangents,
                    const double *noise, double *shifts) {
    return guarded(*limit, [&](Watch &watch) {
        for (int64_t lane = 0; lane < lanes; ++lane, noise += 2 * nodes, shifts += 3 * nodes) {
            watch.poll(nodes);
            for (int64_t node = 0; node < nodes; ++node) {
                std::array<double, 3> step;
                for (int axis = 0; axis < 3; ++axis)
                    step[axis] = tangents[2 * axis * nodes + node] * noise[node] +
                                 tangents[(2 * axis + 1) * nodes + node] * noise[nodes + node];
                const auto [along, drop] = along_and_drop(step[0] * step[0] + step[1] * step[1] + step[2] * step[2]);
                for (int axis = 0; axis < 3; ++axis)
                    shifts[axis * nodes + node] = step[axis] * along - drop * sites[axis * nodes + node];
            }
        }
    });
}
