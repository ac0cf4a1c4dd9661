#include "vm/tiering/code_cache.hpp"

#include <sys/stat.h>
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <cstdio>

#include "vm/baseline/baseline.hpp"
#include "vm/code/code_table.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/support/flat_bytes.hpp"
#include "vm/support/mounts.hpp"
#include "vm/world/cache_file.hpp"
#include "vm/world/storage.hpp"

namespace purlin::vm {
namespace {

using flat::append;
using flat::append_all;
using flat::Reader;

XXH128_hash_t hash(std::string_view bytes) { return XXH3_128bits(bytes.data(), bytes.size()); }

std::string in_hexadecimal(uint64_t number) {
    std::array<char, 17> digits{};
    (void)std::snprintf(digits.data(), digits.size(), "%016lx", number);
    return digits.data();
}

size_t index_in_module(const Function& function) {
    return static_cast<size_t>(&function - function.module->functions().data());
}

/// How a function decodes also depends on which natives there are, on its type table, which the digest leaves
/// out, and on the records of other modules.
uint64_t fingerprint(const Function& function) {
    std::string bytes(function.module->md5.begin(), function.module->md5.end());
    for (const Instruction& instruction : function.body()->instructions) {
        append(bytes, instruction.op);
        append(bytes, OperandFacts::of(instruction));
        append(bytes, instruction.b);
        if (instruction.op != Op::update_tuple) continue;
        append(bytes, instruction.constant(instruction.d));
        append_all(bytes, instruction.list(instruction.b));
    }
    return hash(bytes).low64;
}

std::string serialise(const Unit& unit) {
    std::string bytes;
    append(bytes, unit.functions.size());
    for (const Function* function : unit.functions) {
        append_all(bytes, atom_text(function->mfa.module));
        append(bytes, index_in_module(*function));
        append(bytes, fingerprint(*function));
        std::vector<uint8_t> feedback;
        for (const Instruction& instruction : function->body()->instructions)
            feedback.push_back(instruction.seen());
        append_all(bytes, feedback);
    }
    append_all(bytes, unit.symbols);
    append_all(bytes, unit.exits);
    append_all(bytes, unit.entries);
    append_all(bytes, unit.also_hot);

    return bytes;
}

std::optional<Unit> deserialise(CodeTable& code, Function& root, Reader reader) {
    Unit unit;
    for (auto left = reader.take<size_t>(); left != 0; --left) {
        const Term name = find_atom(reader.take_all<std::string>());
        const Module* module = name == root.mfa.module ? root.module : code.modules.versions(name).current;
        const auto index = reader.take<size_t>();
        if (!module || index >= module->function_count) return std::nullopt;
        Function& function = module->functions()[index];
        const Body& body = body_of(code, function);
        if (reader.take<uint64_t>() != fingerprint(function)) return std::nullopt;
        const auto feedback = reader.take_all<std::vector<uint8_t>>();
        for (size_t i = 0; i < feedback.size(); ++i) body.instructions[i].note(feedback[i]);
        unit.functions.push_back(&function);
    }
    unit.symbols = reader.take_all<std::vector<Symbol>>();
    unit.exits = reader.take_all<std::vector<Exit>>();
    unit.entries = reader.take_all<std::vector<uint32_t>>();
    unit.also_hot = reader.take_all<std::vector<uint32_t>>();

    return unit;
}

}  // namespace

std::string CodeCache::identify_build(const std::string& compiler) {
    if (const MountedFile* packed = find_mounted(compiler + ".build")) return std::string(packed->bytes);
    std::string identity;
    for (const char* path : {"/proc/self/exe", compiler.c_str()}) {
        struct stat status{};
        stat(path, &status);
        append(identity, status.st_size);
        append(identity, status.st_mtim);
    }
    return identity;
}

CodeCache::CodeCache(CodeTable& code, Storage& storage, const std::string& compiler, bool is_hurried)
    : code_(code),
      storage_(storage),
      folder_(storage.cache_folder()),
      build_(identify_build(compiler) + processor_features()),
      plan_suffix_(".plan-" + in_hexadecimal(hash(build_).low64)) {
    build_ += std::to_string(code.release.number) + (is_hurried ? "hurried" : "");
}

std::string CodeCache::path_of(const Function& root) const {
    return path_of(root.module->md5, index_in_module(root));
}

std::string CodeCache::path_of(std::span<const uint8_t> module_md5, size_t index) const {
    std::string key = build_;
    key.append(module_md5.begin(), module_md5.end());
    append(key, index);
    const XXH128_hash_t digest = hash(key);
    return folder_ + "/" + in_hexadecimal(digest.high64) + in_hexadecimal(digest.low64);
}

std::optional<CodeCache::Record> CodeCache::read(const std::string& path) const {
    const std::optional<std::string> bytes = folder_.empty() ? std::nullopt : read_cache_file(storage_, path);
    if (!bytes) return std::nullopt;
    Reader reader{bytes->data()};
    return Record{reader.take_all<std::string>(), reader.take_all<std::string>()};
}

bool CodeCache::write(const std::string& path, const Record& record) {
    if (folder_.empty()) return false;
    constexpr size_t stores_between_trims = 1024;
    if (stores_++ % stores_between_trims == 0) trim();
    std::string contents;
    append_all(contents, record.code);
    append_all(contents, record.bindings);
    return write_cache_file(storage_, path, contents);
}

std::optional<Unit> CodeCache::load(Function& root) {
    std::optional<Record> record = read(path_of(root));
    std::optional<Unit> unit = record ? deserialise(code_, root, {record->bindings.data()}) : std::nullopt;
    if (record && unit) unit->image = std::move(record->code);
    return unit;
}

bool CodeCache::store(const Unit& unit) {
    const std::string plan = plan_of(*unit.functions.front());
    return unit.image.empty() ? write(plan, {unit.program, serialise(unit)})
                              : complete(plan, {unit.image, serialise(unit)});
}

std::vector<std::string> CodeCache::plans() const {
    std::vector<std::string> paths;
    if (folder_.empty()) return paths;
    for (Storage::Entry& file : storage_.list(folder_)) {
        if (file.path.ends_with(plan_suffix_)) paths.push_back(std::move(file.path));
    }
    return paths;
}

bool CodeCache::complete(const std::string& plan, const Record& compiled) {
    if (!write(plan.substr(0, plan.size() - plan_suffix_.size()), compiled)) return false;
    discard(plan);
    return true;
}

void CodeCache::discard(const std::string& plan) { storage_.remove(plan); }

/// When the folder is over its bound, the older half goes.
void CodeCache::trim() const {
    std::vector<Storage::Entry> files = storage_.list(folder_);
    size_t total = 0;
    for (const Storage::Entry& file : files) total += file.bytes_on_disk;
    if (total <= max_bytes) return;
    std::ranges::sort(files, {}, &Storage::Entry::last_used);
    for (size_t i = 0; i <= files.size() / 2; ++i) storage_.remove(files[i].path);
}

}  // namespace purlin::vm
