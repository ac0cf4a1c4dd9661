#include "vm/tiering/tiering.hpp"

#include "vm/baseline/baseline.hpp"
#include "vm/code/code_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/tiering/tiering_state.hpp"

namespace purlin::vm {
namespace {

using Errand = Backlog::Errand;

constexpr uint16_t heat_to_ask_cache = 3;
constexpr uint16_t heat_to_compile_under_stress = 5;
constexpr uint32_t failures_to_recompile = 40;
constexpr uint8_t max_compilations = 12;
/// A boot is over before baseline code would have paid for itself.
constexpr uint64_t reductions_before_baseline = 250'000;

bool is_diverted(const Function& function) { return function.replacement || function.module->is_purged; }

void assume_all_runs(const Body& body) {
    for (const Instruction& instruction : body.instructions) instruction.note(seen::visited);
}

const char* cause_of(const ExitSite& site) {
    const auto news = static_cast<uint8_t>(site.blame->seen() & ~site.feedback);
    if ((news & seen::visited) != 0) return "a path that had not run";
    return (news & ~seen::miss) != 0 ? "a new type" : "a failed short cut";
}

std::string describe(const ExitSite& site) {
    const Function& function = site.blame->function();
    const uint32_t line =
        function.module->locations[function.body()->locations[function.body()->index_of(site.blame)]].line;
    return std::string("deoptimised by ") + cause_of(site) + " in " +
           std::string(atom_text(function.mfa.name)) + " near line " + std::to_string(line);
}

}  // namespace

void Tiering::State::interpret(Function& function) const {
    function.heat = 0;
    function.baseline_size = 0;
    function.calls_until_hot = mode == JitMode::on && space->is_available() ? countdown_at(0) : 0;
    function.set_entries(entry_points.interpreted_function, entry_points.interpreted_from_memory);
}

void Tiering::State::update_baseline(Function& function) {
    const auto size =
        static_cast<uint32_t>(std::ranges::count_if(function.body()->instructions, [](const Instruction& in) {
            return (in.seen() & seen::visited) != 0;
        }));
    if (std::exchange(function.baseline_size, size) == size) return;
    const std::span<const uint8_t> code =
        install_baseline_code(function, *space, is_synchronous ? Counting::exact : Counting::rough);
    if (code.empty()) return;
    ++figures.baseline;
    installed.add(function, std::make_unique<MachineCode>(space, code));
    log.name_code(function.mfa, "baseline", code.data(), code.data() + code.size());
}

void Tiering::State::install(Function& root, Product& product) {
    if (std::ranges::any_of(product.unit.functions,
                            [](const Function* function) { return is_diverted(*function); }))
        return;
    const std::span<const Instruction> instructions = root.body()->instructions;
    for (size_t i = 1; i < product.entries.size(); ++i)
        instructions[product.unit.entries[i]].set_handler(product.entries[i]);
    root.set_entries(product.entries[0]);
    root.calls_until_hot = 0;
    root.failed_guards = 0;
    if (++root.compilations > 1)
        ++figures.recompiled;
    else
        ++(product.is_from_cache ? figures.from_cache : figures.compiled);
    const std::span<const uint8_t> bytes = product.code->bytes;
    installed.add(root, std::move(product.code));
    log.name_code(root.mfa, "optimised", bytes.data(), bytes.data() + bytes.size());
    if (is_synchronous) return;
    for (const uint32_t index : product.unit.also_hot) {
        Function& callee = *product.unit.functions[index];
        callee.heat = std::max(callee.heat, root.heat);
        if (callee.compilations == 0) enqueue(callee, Errand::look_up);
    }
}

/// Sends the function back to the interpreter.
void Tiering::State::drop_code(Function& function) {
    if (!installed.drop(function)) return;
    function.compilations = 0;
    for (const Instruction& instruction : function.body()->instructions)
        instruction.set_handler(entry_points.first_visit);
    if (!is_diverted(function)) interpret(function);
}

void Tiering::State::drop_code_if(FunctionRef<bool(const MachineCode&)> is_stale) {
    for (Function* function : installed.functions_with(is_stale)) drop_code(*function);
}

void Tiering::State::free_dropped_code() {
    if (InstalledCode::Pieces pieces = installed.take_dropped(); !pieces.empty())
        runtime.dispatcher->after_current_slices([pieces = std::move(pieces)] {});
}

template <typename Fill>
auto Tiering::State::fill_cache(Fill fill) {
    const std::scoped_lock one_at_a_time(compiling);
    std::unique_lock lock(mutex);
    ++compilers_at_work;
    lock.unlock();
    auto result = fill(tier());
    lock.lock();
    end_compiling(lock);
    return result;
}

Tiering::Tiering(Runtime& runtime) : state_(std::make_unique<State>(runtime)) {}

void Tiering::on_first_call(Function& function) {
    {
        const std::scoped_lock lock(state_->mutex);
        if (function.handler() != entry_points.first_call) return;
        state_->interpret(function);
    }
    if (state_->mode != JitMode::eager) return;
    assume_all_runs(*function.body());
    state_->optimise_now(function);
}

void Tiering::on_hot(Function& function) {
    State& state = *state_;
    std::unique_lock lock(state.mutex);
    if (is_diverted(function) || function.compilations != 0) return;
    if (state.work_done() < reductions_before_baseline && !state.is_synchronous) {
        function.calls_until_hot = state.countdown_at(1);
        return;
    }
    if (function.heat < UINT16_MAX - 1) ++function.heat;
    function.calls_until_hot = state.countdown_at(function.heat);
    state.update_baseline(function);
    if (!state.is_synchronous) {
        if (function.heat >= std::max(heat_to_ask_cache, function.heat_to_pay))
            state.enqueue(function, Errand::look_up);
    } else if (function.heat == heat_to_compile_under_stress) {
        lock.unlock();
        state.optimise_now(function);
    }
}

void Tiering::on_failed_guard(const ExitSite& site) {
    Function& root = *site.root;
    const uint32_t failures = root.failed_guards.load(std::memory_order_relaxed) + 1;
    root.failed_guards.store(failures, std::memory_order_relaxed);
    if (failures % failures_to_recompile != 0) return;
    State& state = *state_;
    std::unique_lock lock(state.mutex);
    const bool is_of_current_code = site.generation == root.compilations;
    const bool may_try_again = !root.is_queued && !root.is_declined && root.compilations < max_compilations;
    // Each new try needs more evidence than the last, as a rare path is not worth one.
    const bool has_evidence = failures >= failures_to_recompile << root.compilations;
    if (!is_of_current_code || !may_try_again || !has_evidence) return;
    if (state.log.is_verbose()) state.log.say(root.mfa, describe(site));
    if (!state.is_synchronous) {
        state.enqueue(root, Errand::compile);
        return;
    }
    root.is_queued = true;
    lock.unlock();
    state.optimise_now(root);
}

std::expected<size_t, std::string> Tiering::precompile(Module& module) {
    for (Function& function : module.functions()) assume_all_runs(body_of(state_->runtime.code(), function));
    return state_->fill_cache([&](OptimisingTier& tier) { return tier.precompile(module); });
}

std::expected<size_t, std::string> Tiering::precompile(const std::string& plan) {
    return state_->fill_cache([&](OptimisingTier& tier) { return tier.precompile(plan); });
}

std::vector<std::string> Tiering::kept_plans() {
    return state_->fill_cache([](OptimisingTier& tier) { return tier.plans(); });
}

void Tiering::intercept(Function& function, const Native* tracepoint) {
    const std::scoped_lock lock(state_->mutex);
    const bool is_native = function.replacement && !function.is_traced;
    if (is_native || function.replacement == tracepoint || function.module->is_purged) return;
    function.is_traced = tracepoint != nullptr;
    function.replacement = tracepoint;
    if (tracepoint) return function.set_entries(entry_points.replaced_function);
    state_->drop_code(function);
    state_->interpret(function);
    state_->free_dropped_code();
}

void Tiering::discard_optimised_code(FunctionRef<bool(const Function*)> is_stale) {
    const std::scoped_lock lock(state_->mutex);
    state_->drop_code_if(
        [&](const MachineCode& code) { return std::ranges::any_of(code.functions, is_stale); });
    state_->free_dropped_code();
}

std::mutex& Tiering::purging_mutex() { return state_->purging; }

void Tiering::retire(Module& module) {
    const std::scoped_lock lock(state_->mutex);
    module.is_purged = true;
    for (Function& function : module.functions()) {
        function.set_entries(entry_points.purged_function);
        state_->drop_code(function);
    }
    // Guards compare the addresses of functions, which another module's may get next.
    state_->drop_code_if([&](const MachineCode& code) {
        return std::ranges::find(code.functions, &module, &Function::module) != code.functions.end();
    });
    state_->free_dropped_code();
    state_->backlog.remove(module);
}

void Tiering::bury(std::shared_ptr<Module> module) {
    const std::scoped_lock lock(state_->mutex);
    if (state_->compilers_at_work != 0) state_->graveyard.push_back(std::move(module));
}

Tiering::Figures Tiering::figures() const {
    const std::scoped_lock lock(state_->mutex);
    Figures figures = state_->figures;
    figures.queued = state_->backlog.size() + (state_->is_on_job ? 1 : 0);
    figures.code_bytes = state_->space->used();
    return figures;
}

Tiering::~Tiering() {
    {
        const std::scoped_lock lock(state_->mutex);
        state_->is_stopping = true;
    }
    state_->has_work.notify_one();
    if (state_->worker.joinable()) state_->worker.join();
}

}  // namespace purlin::vm
