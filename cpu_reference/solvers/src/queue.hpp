// A priority queue of small whole numbers, each of which is in it once at most.
#pragma once
#include "graph.hpp"

namespace solvers {

// Invariant: `heap` is a heap with four children to a parent, and `places[item]` is the item's index in it, or -1.
class Queue {
  public:
    struct Entry {
        Weight due;
        int item;
    };

    void reset(int items) { heap.clear(), places.assign(items, -1); }
    bool empty() const { return heap.empty(); }
    Weight first_due() const { return heap.empty() ? never : heap[0].due; }

    void clear() {
        for (const Entry &entry : heap)
            places[entry.item] = -1;
        heap.clear();
    }

    // Adds the item, or brings it forward. It is never put back.
    void hasten(int item, Weight due) {
        if (places[item] < 0) {
            heap.push_back({});
            rise(heap.size() - 1, {due, item});
        } else if (due < heap[places[item]].due) {
            rise(places[item], {due, item});
        }
    }

    Entry pop() {
        const Entry first = heap[0], last = heap.back();
        heap.pop_back();
        places[first.item] = -1;
        if (heap.empty())
            return first;
        size_t hole = 0;
        for (size_t child = 1; child < heap.size(); child = 4 * hole + 1) {
            size_t best = child;
            Weight due = heap[child].due;
            for (size_t other = child + 1; other < child + 4 && other < heap.size(); ++other) {
                best = heap[other].due < due ? other : best;
                due = heap[other].due < due ? heap[other].due : due;
            }
            put(hole, heap[best]);
            hole = best;
        }
        rise(hole, last);
        return first;
    }

  private:
    std::vector<Entry> heap;
    std::vector<int> places;

    void put(size_t place, Entry entry) { heap[place] = entry, places[entry.item] = static_cast<int>(place); }

    void rise(size_t place, Entry entry) {
        for (; place && entry.due < heap[(place - 1) / 4].due; place = (place - 1) / 4)
            put(place, heap[(place - 1) / 4]);
        put(place, entry);
    }
};

} // namespace solvers
