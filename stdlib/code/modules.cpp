// The natives that tell which modules are loaded, and describe them.

#include "stdlib/code/code_natives.hpp"
#include "stdlib/code/stock_builtins.hpp"
#include "stdlib/otp/preloaded.hpp"
#include "vm/code/code_table.hpp"
#include "vm/external/external_format.hpp"
#include "vm/loader/module_files.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Term module_loaded(Process& self, Atom name) {
    return Term::boolean(self.runtime().code().modules.versions(name).current ||
                         load_deferred_module(self.runtime(), name));
}
Term loaded(Process& self) { return self.heap().make_list(self.runtime().code().modules.names()); }

Term pre_loaded(Process& self) {
    ListBuilder names(self.heap());
    for (const std::string_view name : preloaded_modules) names.push_back(intern(name));
    for (const std::string_view name : deferred_modules) names.push_back(intern(name));
    return names.finish();
}

const Export* find_export(Process& self, Term module, Term name, Term arity) {
    if (arity.small_value() < 0 || arity.small_value() > max_arity) return nullptr;
    return self.runtime().code().exports.find({module, name, static_cast<uint32_t>(arity.small_value())});
}

Term function_exported(Process& self, Atom module, Atom name, Checked<&Term::is_small> arity) {
    load_deferred_module(self.runtime(), module);
    const Export* entry = find_export(self, module, name, arity);
    return Term::boolean(entry && entry->is_defined() &&
                         (!entry->native || self.runtime().code().modules.versions(module).current));
}

Term is_native(Process& self, Atom module, Atom name, Checked<&Term::is_small> arity) {
    const Export* entry = find_export(self, module, name, arity);
    return Term::boolean(entry && entry->native);
}

Term is_builtin(Process& self, Atom module, Atom name, Checked<&Term::is_small> arity) {
    if (arity.small_value() < 0 || arity.small_value() > max_arity) return atom::false_;
    return Term::boolean(is_stock_builtin({module, name, static_cast<uint32_t>(arity.small_value())},
                                          is_native(self, module, name, arity) == atom::true_,
                                          self.runtime().options().release));
}

Term decode_chunk(Process& self, std::span<const uint8_t> chunk) {
    const auto decoded = decode_external(self.runtime(), self.heap(), chunk);
    return decoded ? decoded->term : Term::nil();
}

/// None for an unknown item.
Term module_item(Process& self, const Module& module, Term item) {
    Heap& heap = self.heap();
    if (item == "module"_atom) return module.name;
    if (item == "md5"_atom) return heap.make_binary(module.md5);
    if (item == "attributes"_atom) return decode_chunk(self, module.attributes);
    if (item == "compile"_atom) return decode_chunk(self, module.compile_info);
    if (item == "native"_atom) return atom::false_;
    Term functions = Term::nil();
    const auto prepend = [&](const Function& function) {
        functions =
            heap.make_cons(heap.make_tuple(function.mfa.name, Term::small(function.mfa.arity)), functions);
    };
    if (item == "exports"_atom) {
        // The file lists them last first.
        for (const Function* function : module.exports) prepend(*function);
    } else if (item == "functions"_atom || item == "nifs"_atom) {
        for (size_t i = module.function_count; i-- != 0;) {
            if (item == "functions"_atom || (module.loads_nifs && module.functions()[i].replacement))
                prepend(module.functions()[i]);
        }
    } else if (item != "native_addresses"_atom) {
        return Term::none();
    }
    return functions;
}

const Module* find_module(Process& self, Term name) {
    load_deferred_module(self.runtime(), name);
    const ModuleTable::Versions versions = self.runtime().code().modules.versions(name);
    return versions.current ? versions.current : versions.awaiting_on_load;
}

Result module_info_item(Process& self, Atom name, Atom item) {
    const Module* module = find_module(self, name);
    const Term value = module ? module_item(self, *module, item) : Term::none();
    return value.is_none() ? badarg() : value;
}

Result module_info(Process& self, Atom name) {
    const Module* module = find_module(self, name);
    if (!module) return badarg();
    ListBuilder items(self.heap());
    for (const Term item : {"module"_atom, "exports"_atom, "attributes"_atom, "compile"_atom, "md5"_atom})
        items.push_back(self.heap().make_tuple(item, module_item(self, *module, item)));
    return items.finish();
}

}  // namespace

void register_module_natives(NativeTable& table) {
    table.add<module_loaded>("erlang", "module_loaded");
    table.add<loaded>("erlang", "loaded");
    table.add<pre_loaded>("erlang", "pre_loaded");
    table.add<function_exported>("erlang", "function_exported");
    table.add<is_builtin>("erlang", "is_builtin");
    table.add<is_native>("purlin_code", "is_native");
    table.add<module_info>("erlang", "get_module_info");
    table.add<module_info_item>("erlang", "get_module_info");
}

}  // namespace purlin::stdlib
