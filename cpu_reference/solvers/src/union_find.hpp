// Disjoint sets, joined by size, with paths halved.
#pragma once
#include <utility>
#include <vector>

namespace solvers {

class UnionFind {
  public:
    void reset(int size) {
        links.assign(size, -1);
        sets = size;
    }

    int count() const { return sets; }
    bool is_root(int member) const { return links[member] < 0; }
    int size_of(int member) { return -links[root(member)]; }

    int root(int member) {
        while (links[member] >= 0) {
            if (links[links[member]] >= 0)
                links[member] = links[links[member]];
            member = links[member];
        }
        return member;
    }

    // Returns whether the two were in different sets.
    bool join(int a, int b) {
        a = root(a), b = root(b);
        if (a == b)
            return false;
        if (links[a] > links[b])
            std::swap(a, b);
        links[a] += links[b], links[b] = a, --sets;
        return true;
    }

  private:
    std::vector<int> links; // A member's parent, or minus the size of a root's set.
    int sets = 0;
};

} // namespace solvers
