#pragma once

#include <condition_variable>
#include <mutex>
#include <unordered_map>

#include "vm/loader/load_list.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {

/// Speeds a node's start. It lists the modules that a command loads in its first seconds. In the next run
/// another thread reads and decodes those, just ahead of need. A module made so is used only if the code
/// server then offers the same bytes, so a list that is stale, damaged or of another program costs only time.
/// Safe to use from any thread.
class Preloader final : public Service {
public:
    explicit Preloader(Runtime& runtime) : runtime_(runtime) {}

    /// Before any load. A `command` that has not run before starts from the last new one on that `system`.
    void begin(const std::string& system, const std::string& command);
    /// Hears of each file that is read whole, since the code server does not say where a module came from.
    void note_file(std::string_view path);
    /// As load_module.
    std::unique_ptr<Module> load(std::span<const uint8_t> file);
    /// How many loads found their module ready.
    size_t ready_in_time() const { return ready_in_time_; }

    void stop() override;

private:
    enum class Stage : uint8_t { unread, being_read, read, taken };
    struct Expected {
        Stage stage = Stage::unread;
        std::unique_ptr<Module> module{};
        std::vector<Term> dormant_atoms{};
    };
    struct Loaded {
        Term name;
        std::array<uint8_t, 16> md5;
        PastLoad load;
    };

    bool may_read_on() const;
    void wake_reader(std::unique_lock<std::mutex>& lock);
    void read_ahead();
    Expected read(const PastLoad& load, std::vector<uint8_t>& buffer);
    /// Gives the work of keeping the new list, if there is any.
    Callback<void()> finish();

    Runtime& runtime_;
    std::string system_key_;
    std::string command_key_;
    bool is_known_command_ = false;
    std::vector<PastLoad> past_;
    std::unordered_map<uint64_t, size_t> by_digest_;
    std::atomic<bool> is_active_ = false;
    std::atomic<size_t> ready_in_time_ = 0;

    std::mutex mutex_;
    std::condition_variable has_read_;
    std::vector<Expected> expected_;  // one for each of `past_`
    size_t next_to_read_ = 0;
    size_t after_furthest_taken_ = 0;
    bool is_reading_ = false;
    std::unordered_map<std::string, std::string> paths_;  // by the file's own name, without ".beam"
    std::vector<Loaded> loaded_;
};

}  // namespace purlin::vm
