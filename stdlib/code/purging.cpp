// Old code, and the system tasks that one process asks of another.

#include "stdlib/code/code_natives.hpp"
#include "stdlib/nif/nif.hpp"
#include "vm/code/code_table.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/reclaimer.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/transient.hpp"
#include "vm/tiering/discarding.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

bool runs_old_code(const Process& process, Term name) {
    const Module* unwanted = process.runtime().code().modules.unwanted_version(name);
    return unwanted && runs_code_of(process, *unwanted);
}

Term check_own_code(Process& self, Atom name) { return Term::boolean(runs_old_code(self, name)); }
Term check_old_code(Process& self, Atom name) {
    return Term::boolean(self.runtime().code().modules.versions(name).old != nullptr);
}

Result delete_module(Process& self, Atom name) {
    if (self.runtime().code().modules.versions(name).old) return badarg();
    return self.runtime().code().modules.retire(name) ? atom::true_ : atom::undefined;
}

Result purge_module(Process& self, Atom name, Atom step) {
    if (!self.inbox.is_system) return raise("notsup"_atom);
    CodeTable& code = self.runtime().code();
    if (step == "prepare"_atom)
        return Term::boolean(code.modules.begin_purge(name, ModuleTable::Unwanted::old));
    if (step == "prepare_on_load"_atom)
        return Term::boolean(code.modules.begin_purge(name, ModuleTable::Unwanted::rejected));
    if (step != "complete"_atom && step != "abort"_atom) return badarg();
    const bool discards = step == "complete"_atom;
    Module* purged = code.modules.end_purge(discards);
    const bool has_library = purged && purged->loads_nifs;
    discard_module(self.runtime(), purged);
    return has_library ? unload_purged_libraries(self, atom::true_) : Term::boolean(discards);
}

Result request_system_task(Process& self, LocalPid pid, Atom /*priority*/, Tuple request) {
    if (request.size() != 3 || !request[2].is_atom()) return badarg();
    Runtime& runtime = self.runtime();
    const auto answer = [&runtime, to = self.pid(), kind = request[0],
                         id = OwnedTerm(request[1])](bool outcome) {
        runtime.send(to, transient_tuple(kind, id.get(), Term::boolean(outcome)));
    };
    if (request[0] == "check_process_code"_atom) {
        runtime.deliver(pid, make_task([answer, name = request[2]](Process* target) {
                            answer(target && runs_old_code(*target, name));
                        }));
    } else if (request[0] == "garbage_collect"_atom) {
        run_when_movable(runtime, pid, [answer, is_major = request[2] == "major"_atom](Process* target) {
            if (target) target->collect({.major = is_major});
            answer(target != nullptr);
        });
    } else {
        return badarg();
    }
    return atom::ok;
}

}  // namespace

void register_purging_natives(NativeTable& table) {
    table.add<check_own_code>("erts_internal", "check_process_code");
    table.add<check_old_code>("erlang", "check_old_code");
    table.add<delete_module>("erlang", "delete_module");
    table.add<purge_module>("erts_internal", "purge_module");
    table.add<request_system_task>("erts_internal", "request_system_task");
}

}  // namespace purlin::stdlib
