// How a long loop learns that it should end.
#pragma once
#include <chrono>
#include <cstdint>

namespace solvers {

struct Stopped {};

// Lives for one call, on the thread that makes it.
class Watch {
  public:
    Watch(const volatile int32_t *flag, double seconds) : flag(flag), seconds(seconds), start(Clock::now()) {}

    // `work` is about the number of distances since the last call. Throws `Stopped` when told to, or when time is up.
    void poll(int64_t work) {
        if ((credit -= work) > 0)
            return;
        credit = between_looks;
        if (*flag || std::chrono::duration<double>(Clock::now() - start).count() > seconds)
            throw Stopped{};
    }

  private:
    using Clock = std::chrono::steady_clock;
    static constexpr int64_t between_looks = 1 << 15;
    const volatile int32_t *flag;
    double seconds;
    Clock::time_point start;
    int64_t credit = 0;
};

} // namespace solvers
