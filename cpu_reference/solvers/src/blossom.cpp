#include "blossom.hpp"

#include <algorithm>
#include <utility>

namespace solvers {

template <class Visit> void Blossom::each_vertex(int region, Visit visit) {
    for (int vertex = regions[region].first, left = regions[region].size; left--; vertex = vertices[vertex].next)
        visit(vertex);
}

Weight Blossom::price(int vertex) const {
    const Group &group = groups[vertices[vertex].group];
    return vertices[vertex].price + group.offset + group.rate * now;
}

int Blossom::index_in(int blossom, int part) const {
    int index = 0;
    while (cycles[blossom - size()][index].region != part)
        ++index;
    return index;
}

bool Blossom::solve(const Graph &given, int pairs, Watch &watch) {
    graph = &given;
    reset();
    // Single vertices must share one price, unless none is to be left.
    int found = 2 * pairs == size() ? match_greedily() : 0;
    for (int vertex = 0; vertex < size(); ++vertex)
        if (regions[vertex].matched.own < 0)
            attach(vertex, vertex, outer), waking.push_back(vertex);
    while (found < pairs) {
        for (int region : waking)
            wake(region), watch.poll(16 * regions[region].size);
        waking.clear();
        if (events.empty())
            return false;
        watch.poll(16);
        const auto [due, region] = events.pop();
        now = due;
        if (region < size())
            found += visit(region);
        else if (regions[region].size && regions[region].parent < 0 && rate(region) == inner)
            dual(region) ? wake(region) : expand(region);
    }
    return true;
}

void Blossom::reset() {
    const int count = graph->size();
    now = marks = 0, unused_member = -1;
    vertices.resize(count), groups.resize(count), regions.assign(count, {});
    for (int vertex = 0; vertex < count; ++vertex) {
        vertices[vertex] = {0, vertex, -1}, groups[vertex] = {0, idle, vertex};
        regions[vertex].group = regions[vertex].first = regions[vertex].last = vertex;
    }
    first_member.assign(count, -1), events.reset(count + count / 2);
    unused_blossoms.clear(), members.clear(), waking.clear();
}

// Prices each vertex at half its lightest edge, then raises single ones until an edge is tight. Returns the pairs made.
int Blossom::match_greedily() {
    for (int vertex = 0; vertex < size(); ++vertex) {
        Weight lightest = never;
        for (const auto &arc : graph->from(vertex))
            lightest = std::min(lightest, arc.weight);
        vertices[vertex].price = lightest / 2;
    }
    int pairs = 0;
    for (int vertex = 0; vertex < size(); ++vertex) {
        if (regions[vertex].matched.own >= 0)
            continue;
        Weight room = never;
        for (const auto &arc : graph->from(vertex))
            room = std::min(room, arc.weight - vertices[arc.to].price);
        vertices[vertex].price = room;
        for (const auto &arc : graph->from(vertex))
            if (arc.weight - vertices[arc.to].price == room && regions[arc.to].matched.own < 0) {
                regions[vertex].matched = {vertex, arc.to}, regions[arc.to].matched = {arc.to, vertex}, ++pairs;
                break;
            }
    }
    return pairs;
}

void Blossom::set_rate(int region, Rate rate) {
    Group &group = groups[regions[region].group];
    const Weight change = (group.rate - rate) * now;
    group.offset += change, regions[region].dual += change, group.rate = rate;
}

void Blossom::attach(int region, int tree, Rate rate) {
    set_rate(region, rate);
    regions[region].tree = tree;
    if (unused_member < 0)
        unused_member = static_cast<int>(members.size()), members.push_back({-1, -1});
    const int member = unused_member;
    unused_member = members[member].next;
    members[member] = {region, first_member[tree]}, first_member[tree] = member;
}

// Schedules a region whose rate has risen, or an inner blossom. An event that a fall has put off is just met early.
void Blossom::wake(int region) {
    if (regions[region].parent < 0 && rate(region) == inner) {
        if (region >= size())
            events.hasten(region, now + dual(region));
        return;
    }
    each_vertex(region, [&](int vertex) {
        int other;
        if (const Weight wait = next_event(vertex, other); wait != never)
            events.hasten(vertex, now + wait);
    });
}

// Returns the time until one of the vertex's edges is tight, and that edge's other end.
Weight Blossom::next_event(int vertex, int &other) const {
    const int own = vertices[vertex].group, own_rate = groups[own].rate;
    const Weight own_price = price(vertex);
    Weight soonest = never;
    other = -1;
    for (const auto &arc : graph->from(vertex)) {
        const Vertex &end = vertices[arc.to];
        const Group &group = groups[end.group];
        const int closing = own_rate + group.rate;
        const Weight slack = arc.weight - own_price - (end.price + group.offset + group.rate * now);
        const Weight is_idle = -Weight{(closing <= 0) | (end.group == own)};
        const Weight wait = ((slack >> (closing == 2)) | is_idle) & never;
        other = wait < soonest ? arc.to : other;
        soonest = wait < soonest ? wait : soonest;
    }
    return soonest;
}

// Acts on the vertex's edges that are tight now. Returns the number of pairs gained.
int Blossom::visit(int vertex) {
    int other;
    if (rate(outermost(vertex)) == inner)
        return 0;
    const Weight wait = next_event(vertex, other);
    if (wait == never)
        return 0;
    if (wait > 0)
        return events.hasten(vertex, now + wait), 0;
    const int own = outermost(vertex), far = outermost(other);
    const Link link{vertex, other};
    const bool augments = rate(own) == outer && rate(far) == outer && regions[own].tree != regions[far].tree;
    if (augments)
        augment(link);
    else if (rate(own) == rate(far))
        shrink(link);
    else
        grow(rate(own) == idle ? link : link.reversed());
    waking.push_back(vertex);
    return augments;
}

// Hangs an idle region, and then its mate, on the tree at the link's other end.
void Blossom::grow(Link link) {
    const int region = outermost(link.own), mate = outermost(regions[region].matched.other);
    const int tree = regions[outermost(link.other)].tree;
    regions[region].above = link;
    attach(region, tree, inner), attach(mate, tree, outer);
    waking.insert(waking.end(), {region, mate});
}

// Flips the path between two roots. The matching inside a blossom is worked out only when that is opened.
void Blossom::augment(Link link) {
    for (Link next : {link, link.reversed()}) {
        const int tree = regions[outermost(next.own)].tree;
        while (true) {
            const Link before = std::exchange(regions[outermost(next.own)].matched, next);
            if (before.own < 0)
                break;
            Region &parent = regions[outermost(before.other)];
            parent.matched = parent.above, next = parent.above.reversed();
        }
        dissolve(tree);
    }
}

void Blossom::dissolve(int tree) {
    while (first_member[tree] >= 0) {
        const int member = first_member[tree], region = members[member].region;
        first_member[tree] = std::exchange(members[member].next, unused_member), unused_member = member;
        if (regions[region].tree != tree)
            continue;
        if (rate(region) == inner)
            waking.push_back(region);
        set_rate(region, idle), regions[region].tree = -1;
    }
}

// Returns the next outer region towards the root, or -1.
int Blossom::outer_above(int region) const {
    const Link matched = regions[region].matched;
    return matched.own < 0 ? -1 : outermost(regions[outermost(matched.other)].above.other);
}

// Makes a blossom of the cycle that the link closes in a tree.
void Blossom::shrink(Link link) {
    int top = outermost(link.own);
    ++marks;
    for (int other = outermost(link.other); top < 0 || regions[top].mark != marks; std::swap(top, other))
        if (top >= 0)
            regions[top].mark = marks, top = outer_above(top);

    // The cycle runs from the top down to the link's own end, and from its other end up again.
    const auto upward = [&](int region) {
        return rate(region) == outer ? regions[region].matched : regions[region].above;
    };
    path.assign(1, {outermost(link.own), link});
    while (path.back().region != top) {
        const Link up = upward(path.back().region);
        path.push_back({outermost(up.other), up.reversed()});
    }
    std::reverse(path.begin(), path.end());
    for (int region = outermost(link.other); region != top; region = outermost(path.back().onward.other))
        path.push_back({region, upward(region)});

    if (unused_blossoms.empty()) {
        unused_blossoms.push_back(static_cast<int>(regions.size())), regions.emplace_back();
        cycles.resize(std::max(cycles.size(), regions.size() - size()));
    }
    const int blossom = unused_blossoms.back(), tree = regions[top].tree;
    unused_blossoms.pop_back();
    Region &whole = regions[blossom] = {};
    whole.matched = regions[top].matched, whole.first = regions[top].first, whole.last = -1, whole.size = 0;
    int largest = top;
    for (const Step &step : path) {
        if (rate(step.region) == inner)
            waking.push_back(step.region);
        set_rate(step.region, idle);
        largest = regions[step.region].size > regions[largest].size ? step.region : largest;
    }
    whole.group = regions[largest].group;
    for (const Step &step : path) {
        Region &part = regions[step.region];
        if (const Weight change = groups[part.group].offset - groups[whole.group].offset; step.region != largest)
            each_vertex(step.region,
                        [&](int vertex) { vertices[vertex].price += change, vertices[vertex].group = whole.group; });
        if (whole.last >= 0)
            vertices[whole.last].next = part.first;
        whole.last = part.last, whole.size += part.size, part.parent = blossom, part.tree = -1;
    }
    groups[whole.group].region = blossom, cycles[blossom - size()] = path;
    attach(blossom, tree, outer);
}

// Opens an inner blossom whose dual is spent. The even way round its cycle stays in the tree.
void Blossom::expand(int blossom) {
    const std::vector<Step> &cycle = cycles[blossom - size()];
    set_rate(blossom, idle);
    const Region whole = regions[blossom];
    const int count = static_cast<int>(cycle.size());
    for (const Step &step : cycle) {
        Region &part = regions[step.region];
        part.parent = -1, groups[part.group] = {groups[whole.group].offset, idle, step.region};
        if (part.group != whole.group)
            each_vertex(step.region, [&](int vertex) { vertices[vertex].group = part.group; });
        waking.push_back(step.region);
    }
    const int entry = index_in(blossom, outermost(whole.above.own)),
              base = index_in(blossom, outermost(whole.matched.own));
    const auto at = [&](int index) -> const Step & { return cycle[(index + 2 * count) % count]; };
    regions[at(base).region].matched = whole.matched;
    for (int index = base + 1; index < base + count; index += 2) {
        regions[at(index).region].matched = at(index).onward;
        regions[at(index + 1).region].matched = at(index).onward.reversed();
    }
    const int direction = (base - entry + count) % count % 2 ? -1 : 1;
    Link above = whole.above;
    for (int index = entry;; index += 2 * direction) {
        regions[at(index).region].above = above;
        attach(at(index).region, whole.tree, inner);
        if (&at(index) == &at(base))
            break;
        attach(at(index + direction).region, whole.tree, outer);
        above = direction > 0 ? at(index + 1).onward.reversed() : at(index - 2).onward;
    }
    regions[blossom].size = 0, regions[blossom].tree = -1;
    unused_blossoms.push_back(blossom);
}

void Blossom::find_mates(std::vector<int> &mates) const {
    mates.assign(size(), -1);
    std::vector<Step> open; // Regions, each with the edge that matches it.
    for (int region = 0; region < static_cast<int>(regions.size()); ++region) {
        const Region &whole = regions[region];
        if (whole.size && whole.parent < 0)
            open.push_back({region, whole.matched.own < 0 ? Link{whole.first, -1} : whole.matched});
        while (!open.empty()) {
            const auto [outside, link] = open.back();
            open.pop_back();
            mates[link.own] = link.other;
            for (int part = link.own; part != outside; part = regions[part].parent) {
                const std::vector<Step> &cycle = cycles[regions[part].parent - size()];
                const size_t base = index_in(regions[part].parent, part);
                for (size_t index = base + 1; index < base + cycle.size(); index += 2) {
                    const Step &step = cycle[index % cycle.size()];
                    open.push_back(step),
                        open.push_back({cycle[(index + 1) % cycle.size()].region, step.onward.reversed()});
                }
            }
        }
    }
}

void Blossom::find_duals(Duals &duals) const {
    duals.prices.resize(size()), duals.places.resize(size()), duals.shared.assign(size(), 0);
    int place = 0;
    for (int region = 0; region < static_cast<int>(regions.size()); ++region)
        if (regions[region].parent < 0)
            for (int vertex = regions[region].first, left = regions[region].size; left--;
                 vertex = vertices[vertex].next)
                duals.prices[vertex] = price(vertex), duals.places[vertex] = place++;
    for (int blossom = size(); blossom < static_cast<int>(regions.size()); ++blossom)
        if (regions[blossom].size) {
            duals.shared[duals.places[regions[blossom].first]] += dual(blossom);
            duals.shared[duals.places[regions[blossom].last]] -= dual(blossom);
        }
    std::partial_sum(duals.shared.begin(), duals.shared.end(), duals.shared.begin());
}

} // namespace solvers
