#pragma once

#include <condition_variable>

#include "vm/support/free_memory.hpp"

namespace purlin::vm {

/// A worker thread's wait for work. If none comes soon, the thread gives its free memory back.
template <typename Test>
void wait_for_work(std::condition_variable& signal, std::unique_lock<std::mutex>& lock, Test has_news) {
    if (signal.wait_for(lock, std::chrono::seconds(2), has_news)) return;
    lock.unlock();
    give_back_free_memory();
    lock.lock();
    signal.wait(lock, has_news);
}

}  // namespace purlin::vm
