#include "vm/tiering/backlog.hpp"

#include <algorithm>
#include <utility>

namespace purlin::vm {
namespace {

/// What fails its guards is known to matter. After that comes what gives most for the compiler's time.
float urgency_of(const Function* function) {
    if (function->compilations != 0) return UINT16_MAX;
    return static_cast<float>(function->heat) / static_cast<float>(function->heat_to_pay);
}

template <typename Rank>
Function* take_best(std::vector<Function*>& functions, Rank rank) {
    const auto best = std::ranges::max_element(functions, {}, rank);
    Function* function = std::exchange(*best, functions.back());
    functions.pop_back();
    return function;
}

}  // namespace

void Backlog::add(Job job) {
    switch (job.errand) {
        case Errand::look_up: to_look_up_.push_back(job.function); break;
        case Errand::plan: to_plan_.push_back(job.function); break;
        case Errand::compile: to_compile_.push_back(job.function); break;
    }
}

Backlog::Job Backlog::take() {
    if (!to_look_up_.empty()) {
        const Job job{to_look_up_.front(), Errand::look_up};
        to_look_up_.pop_front();
        return job;
    }
    if (!to_plan_.empty()) return {take_best(to_plan_, &Function::heat), Errand::plan};
    if (!to_compile_.empty() && credit_ > 0) return {take_best(to_compile_, urgency_of), Errand::compile};
    return {};
}

void Backlog::remove(const Module& module) {
    const auto is_of_module = [&](const Function* function) { return function->module == &module; };
    std::erase_if(to_look_up_, is_of_module);
    std::erase_if(to_plan_, is_of_module);
    std::erase_if(to_compile_, is_of_module);
}

void Backlog::earn(Nanoseconds now, Nanoseconds busy, size_t schedulers) {
    constexpr Nanoseconds busy_share = 32;
    const Nanoseconds elapsed = now - std::exchange(earned_until_, now);
    const Nanoseconds worked = std::max<Nanoseconds>(0, busy - std::exchange(busy_then_, busy));
    // No more can be saved up than `max_credit`, which also keeps the product small.
    const Nanoseconds idle =
        std::min(elapsed, 1000 * max_credit) * static_cast<Nanoseconds>(schedulers) - worked;
    credit_ = std::min(max_credit, credit_ + std::clamp<Nanoseconds>(idle, 0, elapsed) + worked / busy_share);
}

}  // namespace purlin::vm
