// The ways in which a network can split, as events that each need an absent vertex on every one of some disjoint paths.
// docs/proofs.md shows that one of them happens whenever it does split.
#pragma once
#include <numeric>
#include <queue>
#include <utility>

#include "metrics.hpp"
#include "watch.hpp"

namespace solvers {

struct Network {
    int64_t size;
    const int64_t *starts; // Vertex v has the neighbours from starts[v] up to starts[v + 1].
    const int32_t *neighbors;
    const double *absent;

    template <class Visit> void around(int v, Visit visit) const {
        std::for_each(neighbors + starts[v], neighbors + starts[v + 1], visit);
    }
};

// Each next vertex is the one that is most surely linked to those before it. Any order is valid.
inline std::vector<int> tight_order(const Network &network, Watch &watch) {
    const auto worth = [&](int v) { return -std::log(greatest(network.absent[v], 1e-30)); };
    std::vector<double> ties(network.size, 0); // Negative once a vertex is placed.
    std::priority_queue<std::pair<double, int>> waiting;
    for (int v = 0; v < network.size; ++v) {
        double all = worth(v);
        network.around(v, [&](int u) { all += worth(u); });
        waiting.push({-1 / (1 + all), v});
    }
    std::vector<int> order;
    while (!waiting.empty()) {
        const int v = waiting.top().second;
        waiting.pop(), watch.poll(16);
        if (std::exchange(ties[v], -1) < 0)
            continue;
        order.push_back(v);
        network.around(v, [&, gain = worth(v)](int u) {
            if (ties[u] >= 0)
                waiting.push({ties[u] += gain, u});
        });
    }
    return order;
}

// Paths from a source to distinct targets, which share no other vertex. Each new one may reroute the others.
class Fan {
  public:
    enum Role { passable, target, blocked };
    std::vector<int> ends, before; // Each path's target, and each vertex's predecessor on its path, or -1.

    Fan(const Network &network, Watch &watch)
        : before(network.size, -1), network(network), watch(watch), from(2 * network.size, -1) {}

    // Adds paths until the chance that all are broken is below `enough`, or none is found nearby.
    template <class RoleOf> void spread(int new_source, double enough, RoleOf role_of) {
        for (int v : touched)
            before[v] = -1;
        source = new_source, touched.clear(), ends.clear();
        double direct = 1;
        network.around(source, [&](int v) {
            if (direct > enough && ends.size() < most_paths && role_of(v) == target)
                before[v] = source, touched.push_back(v), ends.push_back(v), direct *= network.absent[v];
        });
        while (ends.size() < most_paths && chance() > enough && augment(role_of)) {
        }
    }

    double risk(int end) const {
        double sum = 0;
        for (int v = end; v != source; v = before[v])
            sum += network.absent[v];
        return sum;
    }

  private:
    static constexpr size_t most_paths = 256, most_reached = 1 << 14;
    struct Step { // To a state: 2v is the way into vertex v, and 2v + 1 the way out.
        double risk;
        int state;
        bool operator<(const Step &other) const { return risk > other.risk; }
    };
    const Network &network;
    Watch &watch;
    int source = 0;
    std::vector<int> from, reached, touched;

    double chance() const {
        return std::accumulate(ends.begin(), ends.end(), 1.0,
                               [&](double product, int end) { return product * least(risk(end), 1.0); });
    }

    // Dijkstra's search, in which going back along a path is free.
    template <class RoleOf> bool augment(RoleOf role_of) {
        for (int state : reached)
            from[state] = -1;
        reached.clear();
        std::priority_queue<Step> steps;
        const auto offer = [&](double risk, int state, int last) {
            if (from[state] < 0 && risk < 1 && state / 2 != source)
                from[state] = last, reached.push_back(state), steps.push({risk, state});
        };
        for (steps.push({0, 2 * source + 1}); !steps.empty() && reached.size() < most_reached;) {
            const Step step = steps.top();
            const int v = step.state / 2;
            steps.pop(), watch.poll(16 + network.starts[v + 1] - network.starts[v]);
            if (step.state % 2 == 0) {
                if (before[v] >= 0)
                    offer(step.risk, 2 * before[v] + 1, step.state);
                else
                    offer(step.risk + network.absent[v], step.state + 1, step.state);
            } else if (v != source && role_of(v) == target) {
                return reroute(v), true;
            } else {
                if (before[v] >= 0)
                    offer(step.risk, 2 * v, step.state);
                network.around(v, [&](int u) {
                    if (role_of(u) != blocked)
                        offer(step.risk, 2 * u, step.state);
                });
            }
        }
        return false;
    }

    void reroute(int end) {
        ends.push_back(end);
        for (int state = 2 * end + 1; state / 2 != source; state = from[state])
            if (const int v = state / 2, last = from[state] / 2; state % 2 == 0)
                before[v] = last == v ? -1 : last, touched.push_back(v);
    }
};

// Writes rows of (event, factor, vertex). A vertex that must be present is written as ~vertex.
class Events {
  public:
    int64_t count = 0;

    Events(int32_t *rows, int64_t room) : rows(rows), room(room) {}
    bool is_full() const { return count > room; }
    void next_event() { ++event; }
    void alone(int vertex) { ++factor, write(vertex); }

    void paths(const Fan &fan, int source) {
        for (int end : fan.ends) {
            ++factor;
            for (int v = fan.risk(end) < 1 ? end : source; v != source; v = fan.before[v])
                write(v);
        }
    }

  private:
    int32_t *rows;
    int64_t room;
    int event = 0, factor = 0;

    void write(int vertex) {
        if (count < room)
            rows[3 * count] = event, rows[3 * count + 1] = factor, rows[3 * count + 2] = vertex;
        ++count;
    }
};

// No event is made less likely than `enough`.
inline void list_splits(const Network &network, double enough, Watch &watch, Events &events) {
    const std::vector<int> order = tight_order(network, watch);
    std::vector<int> places(order.size()), near_hub(order.size(), -1);
    for (int place = 0; place < network.size; ++place)
        places[order[place]] = place;
    Fan fan(network, watch);
    for (int place = 1; place < network.size && !events.is_full(); ++place) {
        const int v = order[place];
        fan.spread(v, enough, [&](int u) { return places[u] < place ? Fan::target : Fan::passable; });
        if (fan.ends.size() < size_t(place)) {
            events.next_event(), events.alone(~v), events.paths(fan, v);
            continue;
        }
        // So few come before it that all might be absent. Take each in turn as the first that is present.
        double earlier = 1;
        for (int hub = 0; hub < place; earlier *= network.absent[order[hub++]]) {
            network.around(order[hub], [&](int u) { near_hub[u] = hub; });
            if (near_hub[v] == hub || !(earlier > 0))
                continue;
            fan.spread(v, enough / earlier, [&](int u) {
                return places[u] <= hub ? Fan::blocked : near_hub[u] == hub ? Fan::target : Fan::passable;
            });
            events.next_event(), events.alone(~v), events.alone(~order[hub]), events.paths(fan, v);
            std::for_each(order.begin(), order.begin() + hub, [&](int u) { events.alone(u); });
        }
    }
}

} // namespace solvers
