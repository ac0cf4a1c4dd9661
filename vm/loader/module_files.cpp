#include "vm/loader/module_files.hpp"

#include <cstdio>
#include <mutex>
#include <system_error>

#include "vm/code/code_table.hpp"
#include "vm/loader/loader.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {
namespace {

struct DeferredModules final : Service {
    explicit DeferredModules(Runtime& /*runtime*/) {}
    std::vector<std::pair<Term, std::string>> files;
};

bool load_once(Runtime& runtime, Term module, const std::string& path) {
    static std::mutex one_at_a_time;
    const std::scoped_lock lock(one_at_a_time);
    try {
        if (!runtime.code().modules.versions(module).current) load_module_file(runtime, path);
        return true;
    } catch (const BadBeam&) {
        return false;
    }
}

}  // namespace

void load_module_file(Runtime& runtime, const std::string& path) {
    const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
    if (!file) throw BadBeam(std::generic_category().message(errno));
    constexpr size_t step = size_t{1} << 16;
    std::vector<uint8_t> bytes;
    for (size_t got = step; got == step;) {
        bytes.resize(bytes.size() + step);
        got = std::fread(&bytes[bytes.size() - step], 1, step, file.get());
        bytes.resize(bytes.size() - step + got);
    }
    std::unique_ptr<Module> module = load_module(runtime, bytes);
    runtime.code().modules.install({&module, 1});
}

void defer_module_file(Runtime& runtime, Term module, std::string path) {
    runtime.service<DeferredModules>().files.emplace_back(module, std::move(path));
}

bool load_deferred_module(Runtime& runtime, Term module) {
    for (const auto& [name, path] : runtime.service<DeferredModules>().files)
        if (name == module) return load_once(runtime, module, path);
    return false;
}

bool load_own_module(Runtime& runtime, Term module) {
    const std::string_view name = atom_text(module);
    if (!name.starts_with("purlin_") || name.contains('/')) return load_deferred_module(runtime, module);
    return load_once(runtime, module,
                     runtime.options().library_directory + "/ebin/" + std::string(name) + ".beam");
}

}  // namespace purlin::vm
