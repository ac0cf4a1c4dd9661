// What the two programs of ./actors share. Each prints the seconds that the work named by argv[1] takes for
// argv[2] messages or actors, and the bytes by which its resident memory grew.

#include <unistd.h>

#include <atomic>
#include <chrono>
#include <fstream>
#include <future>
#include <iostream>

constexpr int senders = 100;

class Measurement {
public:
    void start() {
        bytes_ = resident_bytes();
        start_ = std::chrono::steady_clock::now();
    }
    void finish() { done_.set_value(); }
    /// The last of `count` calls finishes it.
    void count_to(int count) {
        if (++counted_ == count) finish();
    }
    void report() {
        done_.get_future().wait();
        const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start_;
        std::cout << taken.count() << ' ' << resident_bytes() - bytes_ << std::endl;
    }

private:
    static long resident_bytes() {
        long pages = 0;
        std::ifstream("/proc/self/statm") >> pages >> pages;
        return pages * sysconf(_SC_PAGESIZE);
    }

    std::promise<void> done_;
    std::atomic<int> counted_ = 0;
    std::chrono::steady_clock::time_point start_;
    long bytes_ = 0;
};
