#include <algorithm>

#include "stdlib/code/code_natives.hpp"
#include "stdlib/trace/call_tracing.hpp"
#include "vm/code/code_table.hpp"
#include "vm/loader/beam_chunks.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/loader/loader.hpp"
#include "vm/loader/preloader.hpp"
#include "vm/process/error_report.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/iodata.hpp"
#include "vm/term/text.hpp"
#include "vm/tiering/discarding.hpp"
#include "vm/tiering/tiering.hpp"
#include "vm/world/cache_file.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// A module that has been read but is not yet installed.
struct PreparedCode final : Resource {
    explicit PreparedCode(std::unique_ptr<Module> loaded) : module(std::move(loaded)) {}
    SpinLock lock;
    std::unique_ptr<Module> module;
};

Result prepare_loading(Process& self, Atom name, Binary file) {
    constexpr size_t bytes_per_reduction = 64;
    self.consume(file.size() / bytes_per_reduction);
    try {
        std::unique_ptr<Module> module = self.runtime().service<Preloader>().load(file.bytes());
        if (module->name != name)
            throw BadBeam("the file holds the module " + std::string(atom_text(module->name)));
        return make_resource<PreparedCode>(std::move(module))->to_term(self.heap());
    } catch (const BadBeam& error) {
        report_error(self, "Cannot load the module ~tp: ~ts~n",
                     self.heap().make_list({name, make_unicode_string(self.heap(), error.what())}));
        return self.heap().make_tuple(atom::error, "badfile"_atom);
    }
}

/// Also decodes every function, which loading leaves until the first call.
Term explain(Process& self, Binary file) {
    try {
        const std::unique_ptr<Module> module = load_module(self.runtime(), file.bytes());
        for (Function& function : module->functions()) decode_strictly(self.runtime().code(), function);
        return atom::ok;
    } catch (const BadBeam& error) {
        return self.heap().make_tuple(atom::error, make_unicode_string(self.heap(), error.what()));
    }
}

Term count_precompiled(Heap& heap, const std::expected<size_t, std::string>& cached, size_t tried) {
    if (!cached) return heap.make_tuple(atom::error, make_unicode_string(heap, cached.error()));
    return heap.make_tuple(atom::ok, Term::small(*cached), Term::small(tried - *cached));
}

Result precompile(Process& self, Binary file) {
    try {
        const std::unique_ptr<Module> module = load_module(self.runtime(), file.bytes());
        return count_precompiled(self.heap(), self.runtime().service<Tiering>().precompile(*module),
                                 module->function_count);
    } catch (const BadBeam&) {
        return badarg();
    }
}

Result precompile_plan(Process& self, Binary plan) {
    return count_precompiled(self.heap(),
                             self.runtime().service<Tiering>().precompile(std::string(plan.text())), 1);
}

Term kept_plans(Process& self) {
    ListBuilder plans(self.heap());
    for (const std::string& plan : self.runtime().service<Tiering>().kept_plans())
        plans.push_back(self.heap().make_binary(plan));
    return plans.finish();
}

CacheShelf compiled_sources(Process& self) {
    constexpr size_t places = 251;
    return {self.runtime().world().storage(), "source", places};
}

Term find_compiled(Process& self, Binary key) {
    const std::optional<std::string> beam = compiled_sources(self).find(key.text());
    return beam ? self.heap().make_binary(*beam) : "none"_atom;
}

Term keep_compiled(Process& self, Binary key, Binary beam) {
    compiled_sources(self).keep(key.text(), beam.text());
    return atom::ok;
}

Term read_ahead(Process& self) { return Term::small(self.runtime().service<Preloader>().ready_in_time()); }

Result has_on_load(Process& /*self*/, PreparedCode& code) {
    const SpinGuard guard(code.lock);
    return code.module ? Term::boolean(code.module->on_load != nullptr) : badarg();
}

/// Takes the modules out of their resources, and puts back those that were not installed.
class Batch {
public:
    ~Batch() {
        for (size_t i = 0; i < modules.size(); ++i) {
            const SpinGuard guard(owners_[i]->lock);
            owners_[i]->module = std::move(modules[i]);
        }
    }
    bool take(PreparedCode* code) {
        if (!code) return false;
        const SpinGuard guard(code->lock);
        if (!code->module) return false;
        owners_.push_back(code);
        modules.push_back(std::move(code->module));
        return true;
    }

    std::vector<std::unique_ptr<Module>> modules;

private:
    std::vector<PreparedCode*> owners_;
};

Result finish_loading(Process& self, List prepared) {
    Batch batch;
    std::vector<Term> names;
    bool has_on_load = false;
    for (const Term term : prepared) {
        if (!batch.take(resource_cast<PreparedCode>(term))) return badarg();
        names.push_back(batch.modules.back()->name);
        has_on_load = has_on_load || batch.modules.back()->on_load;
    }
    if (has_on_load && names.size() > 1) return raise(atom::system_limit);
    const auto outcome = [&](Term tag, std::span<const Term> modules) {
        return self.heap().make_tuple(tag, self.heap().make_list(modules));
    };
    std::ranges::sort(names, {}, &Term::raw);
    if (const auto twice = std::ranges::adjacent_find(names); twice != names.end())
        return outcome("duplicated"_atom, {twice, 1});
    const auto [not_purged, displaced] = self.runtime().code().modules.install(batch.modules);
    discard_module(self.runtime(), displaced);
    if (!not_purged.empty()) return outcome("not_purged"_atom, not_purged);
    if (has_on_load) return outcome("on_load"_atom, names);
    for (const Term name : names) trace_new_module(self.runtime(), name);
    return atom::ok;
}

Result call_on_load_function(Process& self, Atom name) {
    const Module* module = self.runtime().code().modules.versions(name).awaiting_on_load;
    return module && module->on_load->mfa.arity == 0 ? tail_call_to(*module->on_load) : badarg();
}

Result finish_after_on_load(Process& self, Atom name, bool keep) {
    const std::optional<Module*> displaced = self.runtime().code().modules.finish_on_load(name, keep);
    if (!displaced) return badarg();
    discard_module(self.runtime(), *displaced);
    if (keep) trace_new_module(self.runtime(), name);
    return atom::true_;
}

Term read_chunks(Binary file, FunctionRef<Term(const BeamChunks&)> read) {
    try {
        return read(BeamChunks(file.bytes()));
    } catch (const BadBeam&) {
        return atom::undefined;
    }
}

Result beamfile_chunk(Process& self, Binary file, List name) {
    const std::optional<std::string> id = iodata_to_string(name);
    if (!id || id->size() != 4) return badarg();
    return read_chunks(file, [&](const BeamChunks& chunks) {
        const auto chunk = chunks.find(*id);
        return chunk ? self.heap().make_binary(*chunk) : atom::undefined;
    });
}

Term beamfile_module_md5(Process& self, Binary file) {
    return read_chunks(file, [&](const BeamChunks& chunks) {
        return self.heap().make_binary(chunks.md5(self.runtime().options().release));
    });
}

}  // namespace

void register_loading_natives(NativeTable& table) {
    table.add<prepare_loading>("erts_internal", "prepare_loading");
    table.add<explain>("purlin_code", "explain");
    table.add_blocking<precompile>("purlin_code", "precompile");
    table.add_blocking<precompile_plan>("purlin_code", "precompile_plan");
    table.add_blocking<kept_plans>("purlin_code", "kept_plans");
    table.add_blocking<find_compiled>("purlin_code", "find_compiled");
    table.add_blocking<keep_compiled>("purlin_code", "keep_compiled");
    table.add<read_ahead>("purlin_code", "read_ahead");
    table.add<has_on_load>("erlang", "has_prepared_code_on_load");
    table.add<finish_loading>("erlang", "finish_loading");
    table.add<call_on_load_function>("erlang", "call_on_load_function");
    table.add<finish_after_on_load>("erlang", "finish_after_on_load");
    table.add<beamfile_chunk>("erts_internal", "beamfile_chunk");
    table.add<beamfile_module_md5>("erts_internal", "beamfile_module_md5");
}

}  // namespace purlin::stdlib
