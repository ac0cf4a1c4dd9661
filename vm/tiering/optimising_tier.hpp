#pragma once

#include <mutex>

#include "vm/tiering/code_cache.hpp"
#include "vm/tiering/compiler_process.hpp"
#include "vm/tiering/machine_code.hpp"

namespace purlin::vm {

/// Gets a function's optimised code, from the cache or from the compiler, ready to run. One thread at a time
/// uses it. Each error says why there is none.
class OptimisingTier {
public:
    template <typename T>
    using OrWhy = std::expected<T, std::string>;
    struct Product {
        Unit unit;
        std::vector<Handler> entries;
        std::unique_ptr<MachineCode> code;
        bool is_from_cache;
    };

    /// Holds `purging` while it reads code and literals.
    OptimisingTier(CodeTable& code, std::shared_ptr<CodeSpace> space, Storage& storage,
                   const std::string& library_directory, std::mutex& purging, bool is_hurried);

    std::optional<Product> load(Function& root);
    /// Leaves a plan in the cache, and gives the size of its program, which foretells the compiler's time.
    OrWhy<size_t> plan(Function& root);
    OrWhy<Product> compile(Function& root);

    // These only fill the cache, and give how many functions are now there.
    OrWhy<size_t> precompile(Module& module);
    OrWhy<size_t> precompile(const std::string& plan);
    std::vector<std::string> plans() const { return cache_.plans(); }

    CompilerProcess& compiler() { return compiler_; }

private:
    OrWhy<Unit> make_plan(Function& root);
    OrWhy<Unit> make_image(Function& root);
    OrWhy<size_t> count_declined() const;
    std::optional<Product> link(Unit unit, bool is_from_cache);

    std::shared_ptr<CodeSpace> space_;
    std::mutex& purging_;
    CodeCache cache_;
    CompilerProcess compiler_;
    bool is_hurried_;
};

}  // namespace purlin::vm
