#pragma once

#include <expected>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "vm/code/tier_policy.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {

/// Moves functions between the interpreter, baseline code and optimised code. Safe to use from any thread.
///
/// Each call counts a function's `calls_until_hot` down. The first times that runs out, the function gets
/// baseline code for what has run of it; later it joins the queue of the thread that optimises.
class Tiering final : public Service, public TierPolicy {
public:
    struct Figures {
        size_t baseline = 0;
        size_t compiled = 0;
        size_t from_cache = 0;
        size_t declined = 0;
        size_t recompiled = 0;
        size_t queued = 0;
        size_t code_bytes = 0;
        int64_t compile_time = 0;
    };

    explicit Tiering(Runtime& runtime);
    /// Waits for the function that is being compiled, and drops the rest.
    ~Tiering() override;

    void on_first_call(Function& function) override;
    void on_hot(Function& function) override;
    void on_failed_guard(const ExitSite& site) override;

    /// Compiles a module that is not installed, for the cache. Gives how many of its functions are there.
    std::expected<size_t, std::string> precompile(Module& module);
    /// The functions that earlier runs found hot and had no time to compile.
    std::vector<std::string> kept_plans();
    std::expected<size_t, std::string> precompile(const std::string& plan);
    /// Sends every call of `function` to `tracepoint`, or back to the function itself if that is null.
    void intercept(Function& function, const Native* tracepoint);
    /// Drops the optimised code that was made from a stale function, such as one that is now intercepted.
    void discard_optimised_code(FunctionRef<bool(const Function*)> is_stale);

    /// Held by whoever frees literals, and by the compiler while it reads them.
    std::mutex& purging_mutex();
    /// Stops all further calls of the module's functions, and drops the code that has inlined any of them.
    void retire(Module& module);
    /// Frees a retired module that no process can reach once no compiler reads it.
    void bury(std::shared_ptr<Module> module);
    Figures figures() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace purlin::vm
