#pragma once

#include "vm/tiering/code_cache.hpp"
#include "vm/tiering/machine_code.hpp"

namespace purlin::vm {

/// Gets a function's optimised code, from the cache or from the plug-in, ready to run. One thread at a time
/// uses it.
class OptimisingTier {
public:
    enum class Source : uint8_t { cache, cache_or_compiler, compiler };
    struct Product {
        Unit unit;
        std::vector<Handler> entries;
        std::unique_ptr<MachineCode> code;
        bool is_from_cache;
    };

    OptimisingTier(CodeTable& code, std::shared_ptr<CodeSpace> space, Storage& storage,
                   const std::string& library_directory, std::mutex& purging, bool is_hurried);

    /// The error is empty if only the cache was asked, and it has nothing.
    std::expected<Product, std::string> produce(Function& root, Source source);
    std::expected<size_t, std::string> precompile(Module& module);
    bool is_loaded() const { return compiler_ != nullptr; }

private:
    bool load_plug_in();
    std::expected<Product, std::string> link(Unit unit);

    std::shared_ptr<CodeSpace> space_;
    std::mutex& purging_;
    std::string plug_in_;
    CodeCache cache_;
    std::unique_ptr<Compiler> compiler_;
    bool is_hurried_;
    bool has_tried_loading_ = false;
};

}  // namespace purlin::vm
