#include "vm/loader/module_files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <mutex>
#include <system_error>

#include "vm/code/code_table.hpp"
#include "vm/loader/preloader.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/descriptor.hpp"
#include "vm/support/mounts.hpp"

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

std::span<const uint8_t> read_module_file(const std::string& path, std::vector<uint8_t>& buffer) {
    if (const MountedFile* mounted = find_mounted(path))
        return {reinterpret_cast<const uint8_t*>(mounted->bytes.data()), mounted->bytes.size()};
    const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
    struct stat status{};
    if (!file || fstat(file.get(), &status) != 0) throw BadBeam(std::generic_category().message(errno));
    const auto size = static_cast<size_t>(status.st_size);
    if (buffer.size() < size) buffer.resize(size);
    size_t done = 0;
    for (ssize_t more = 1; done < size && more != 0; done += static_cast<size_t>(more)) {
        more = read(file.get(), &buffer[done], size - done);
        if (more < 0) throw BadBeam(std::generic_category().message(errno));
    }
    return std::span(buffer).first(done);
}

void load_module_file(Runtime& runtime, const std::string& path) {
    auto& preloader = runtime.service<Preloader>();
    std::vector<uint8_t> buffer;
    preloader.note_file(path);
    std::unique_ptr<Module> module = preloader.load(read_module_file(path, buffer));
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
