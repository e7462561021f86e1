// Edmonds' cheapest matching on a sparse graph. The trees of all single vertices grow at once, on one clock.
#pragma once
#include "queue.hpp"
#include "watch.hpp"

namespace solvers {

// A *region* is a vertex, or a blossom: an odd cycle of regions. Each has a dual, and a vertex's *price* is the sum of
// the duals of all regions around it.
//
// Invariant: no edge between two outermost regions weighs less than its ends' prices, and edges in the matching, in
// trees and in cycles weigh just that. So the matching is the cheapest of its size that leaves these vertices single.
// Weights are multiples of 4, which keeps every event at a whole time.
class Blossom {
  public:
    // What proves a matching cheapest. The vertices of each blossom stand side by side in an order.
    struct Duals {
        std::vector<Weight> prices;
        std::vector<int> places;    // Each vertex's, in that order.
        std::vector<Weight> shared; // The duals of the blossoms that hold both place i and place i + 1.
    };

    // Finds the cheapest `pairs` disjoint edges. Returns false if there are not that many.
    bool solve(const Graph &graph, int pairs, Watch &watch);

    // These read the last solution. A single vertex's mate is -1.
    void find_mates(std::vector<int> &mates) const;
    void find_duals(Duals &duals) const;
    Weight time() const { return now; } // Unless the matching is perfect, no price is higher.

  private:
    enum Rate : int { inner = -1, idle = 0, outer = 1 }; // At which an outermost region's dual grows.
    struct Link {                                        // An edge, as seen from one region.
        int own = -1, other = -1;
        Link reversed() const { return {other, own}; }
    };
    struct Step { // Of a cycle: a region, and its edge to the next.
        int region;
        Link onward;
    };
    struct Region {
        Weight dual = 0; // At time 0, had it always had its rate.
        int parent = -1; // The blossom around it.
        int group;       // That of its vertices while it is outermost. A blossom takes over its largest part's.
        int first, last; // Of its vertices, along `next`.
        int size = 1;
        int tree = -1;       // Named after its root's single vertex.
        Link matched, above; // `above` leads from an inner region towards its root.
        int mark = 0;        // The last search for a cycle that passed it.
    };
    struct Group { // What the vertices of one outermost region share.
        Weight offset;
        int rate, region;
    };
    struct Vertex {
        Weight price; // Less its group's offset and growth.
        int group, next;
    };
    struct Member { // Of a tree's list of regions. It may have left since.
        int region, next;
    };

    const Graph *graph = nullptr;
    Weight now = 0;
    int marks = 0, unused_member = -1;
    std::vector<Vertex> vertices;
    std::vector<Region> regions;
    std::vector<Group> groups;
    std::vector<std::vector<Step>> cycles; // By a blossom's number, less the number of vertices.
    std::vector<int> unused_blossoms, first_member, waking;
    std::vector<Member> members;
    std::vector<Step> path;
    Queue events; // For each region, a time no later than its next event.

    int size() const { return static_cast<int>(vertices.size()); }
    int outermost(int vertex) const { return groups[vertices[vertex].group].region; }
    int rate(int region) const { return groups[regions[region].group].rate; }
    Weight dual(int region) const {
        return regions[region].dual + (regions[region].parent < 0 ? rate(region) * now : 0);
    }
    Weight price(int vertex) const;
    int index_in(int blossom, int part) const; // Along its cycle.
    template <class Visit> void each_vertex(int region, Visit visit);

    void reset();
    int match_greedily();
    void set_rate(int region, Rate rate);
    void attach(int region, int tree, Rate rate);
    void wake(int region);
    Weight next_event(int vertex, int &other) const;
    int visit(int vertex);
    void grow(Link link);
    void augment(Link link);
    void dissolve(int tree);
    int outer_above(int region) const;
    void shrink(Link link);
    void expand(int blossom);
};

} // namespace solvers
