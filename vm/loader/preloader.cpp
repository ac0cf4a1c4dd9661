#include "vm/loader/preloader.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/loader/beam_chunks.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/loader/module_files.hpp"
#include "vm/support/address_space.hpp"
#include "vm/support/timer_queue.hpp"
#include "vm/term/dormant_atoms.hpp"
#include "vm/term/node_identity.hpp"
#include "vm/world/blocking_pool.hpp"
#include "vm/world/cache_file.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {
namespace {

constexpr Nanoseconds start_up_time = 2 * second;
constexpr size_t max_modules = 2048;
/// It bounds what is read in vain for a program that goes another way.
constexpr size_t max_lead = 48;

CacheShelf shelf_of(Runtime& runtime) {
    constexpr size_t places = 127;
    return {runtime.world().storage(), "start", places};
}

}  // namespace

void Preloader::begin(const std::string& system, const std::string& command) {
    system_key_ = std::string(load_list_format) + system;
    command_key_ = system_key_ + '\0' + command;
    const CacheShelf shelf = shelf_of(runtime_);
    std::optional<std::string> list = shelf.find(command_key_);
    is_known_command_ = list.has_value();
    if (!list) list = shelf.find(system_key_);
    // Under a tight cap on memory, the reader's stack and heap could be what a start then lacks.
    constexpr size_t cost_of_reader = size_t{64} << 20;
    if (list && affordable_reservation(cost_of_reader) == cost_of_reader) past_ = deserialise_loads(*list);
    for (size_t i = 0; i < past_.size(); ++i) by_digest_.emplace(past_[i].digest, i);
    expected_.resize(past_.size());
    is_active_ = true;
    runtime_.timers().call_at(runtime_.now() + start_up_time, [this] {
        if (Callback<void()> keep = finish())
            runtime_.blocking_pool().submit(WorkKind::upkeep, std::move(keep));
    });
    std::unique_lock lock(mutex_);
    wake_reader(lock);
}

void Preloader::note_file(std::string_view path) {
    constexpr std::string_view extension = ".beam";
    if (!is_active_.load(std::memory_order_relaxed) || !path.ends_with(extension)) return;
    std::string_view name = path.substr(path.rfind('/') + 1);
    name.remove_suffix(extension.size());
    const std::scoped_lock lock(mutex_);
    if (is_active_ && paths_.size() < max_modules) paths_[std::string(name)] = path;
}

bool Preloader::may_read_on() const {
    return is_active_ && next_to_read_ < std::min(past_.size(), after_furthest_taken_ + max_lead) &&
           runtime_.options().schedulers > 1 && DormantAtoms::are_possible();
}

/// It may unlock.
void Preloader::wake_reader(std::unique_lock<std::mutex>& lock) {
    if (is_reading_ || next_to_read_ > after_furthest_taken_ + max_lead / 2 || !may_read_on()) return;
    is_reading_ = true;
    lock.unlock();
    runtime_.blocking_pool().submit(WorkKind::upkeep, [this] { read_ahead(); });
}

Preloader::Expected Preloader::read(const PastLoad& load, std::vector<uint8_t>& buffer) try {
    Expected result{.stage = Stage::read};
    const std::span<const uint8_t> file = read_module_file(load.path, buffer);
    if (BeamChunks(file).digest() != load.digest) return result;
    result.module = load_module(runtime_, file, {&load.index, &result.dormant_atoms});
    for (const uint32_t function : load.called)
        give_body(runtime_.code(), result.module->functions()[function]);
    return result;
} catch (const std::exception&) {
    return {.stage = Stage::read};  // if the module is wanted after all, its load says what is wrong
}

void Preloader::read_ahead() {
    const WorkingFor node(runtime_.identity());
    std::vector<uint8_t> buffer;
    std::unique_lock lock(mutex_);
    while (may_read_on()) {
        const size_t index = next_to_read_++;
        if (expected_[index].stage != Stage::unread) continue;
        expected_[index].stage = Stage::being_read;
        lock.unlock();
        Expected result = read(past_[index], buffer);
        lock.lock();
        expected_[index] = is_active_ ? std::move(result) : Expected{.stage = Stage::read};
        has_read_.notify_all();
    }
    is_reading_ = false;
}

std::unique_ptr<Module> Preloader::load(std::span<const uint8_t> file) {
    if (!is_active_) return load_module(runtime_, file);
    const uint64_t digest = BeamChunks(file).digest();
    const auto known = by_digest_.find(digest);
    Expected ready;
    if (known != by_digest_.end()) {
        std::unique_lock lock(mutex_);
        // The reader has no priority, so it is waited for only about as long as doing without it would take.
        Expected& expected = expected_[known->second];
        if (has_read_.wait_for(lock, std::chrono::milliseconds(1),
                               [&] { return expected.stage != Stage::being_read; }))
            ready = std::exchange(expected, {.stage = Stage::taken});
        after_furthest_taken_ = std::max(after_furthest_taken_, known->second + 1);
        wake_reader(lock);
    }
    if (ready.module) {
        DormantAtoms::wake(ready.dormant_atoms);
        ++ready_in_time_;
    } else {
        ready.module = load_module(
            runtime_, file, {.index = known != by_digest_.end() ? &past_[known->second].index : nullptr});
    }
    const std::scoped_lock lock(mutex_);
    if (auto path = paths_.extract(std::string(atom_text(ready.module->name)));
        path && loaded_.size() < max_modules)
        loaded_.push_back(
            {ready.module->name, ready.module->md5, {.path = std::move(path.mapped()), .digest = digest}});
    return std::move(ready.module);
}

/// On a scheduler, or when none runs, so that no module is freed meanwhile.
Callback<void()> Preloader::finish() {
    const std::scoped_lock lock(mutex_);
    if (!is_active_.exchange(false)) return {};
    for (Expected& expected : expected_) expected = {.stage = expected.stage};
    paths_ = {};
    std::vector<Loaded> loaded = std::exchange(loaded_, {});
    const auto was_expected = [&](const Loaded& one) { return by_digest_.contains(one.load.digest); };
    if (is_known_command_ && loaded.size() == past_.size() && std::ranges::all_of(loaded, was_expected))
        return {};

    std::vector<PastLoad> list;
    for (auto& [name, md5, load] : loaded) {
        const Module* module = runtime_.code().modules.versions(name).current;
        if (!module || module->md5 != md5) continue;
        load.index = ModuleIndex::of(*module);
        for (uint32_t i = 0; i < module->function_count; ++i) {
            if (module->functions()[i].body()) load.called.push_back(i);
        }
        list.push_back(std::move(load));
    }
    return [this, bytes = serialise(list)] {
        const CacheShelf shelf = shelf_of(runtime_);
        if (!is_known_command_) shelf.keep(system_key_, bytes);
        shelf.keep(command_key_, bytes);
    };
}

void Preloader::stop() {
    if (const Callback<void()> keep = finish()) keep();
}

}  // namespace purlin::vm
