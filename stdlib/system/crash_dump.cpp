#include "stdlib/system/crash_dump.hpp"

#include <fcntl.h>
#include <sys/resource.h>

#include <charconv>
#include <cstdio>
#include <ctime>
#include <system_error>

#include "stdlib/ets/catalogue.hpp"
#include "stdlib/os/environment.hpp"
#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_table.hpp"
#include "stdlib/process/process_natives.hpp"
#include "stdlib/system/dump_file.hpp"
#include "stdlib/system/system_natives.hpp"
#include "vm/code/code_table.hpp"
#include "vm/code/module.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/registry.hpp"
#include "vm/term/dormant_atoms.hpp"
#include "vm/term/print.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

void dump_summary(DumpFile& file, const std::string& slogan) {
    Runtime& runtime = file.runtime();
    file.line("=erl_crash_dump:0.5");
    const std::time_t now = runtime.world().wall_time() / second;
    std::tm parts{};
    char date[64];
    file.line({date, std::strftime(date, sizeof date, "%a %b %e %T %Y", localtime_r(&now, &parts))});
    file.field("Slogan", slogan);
    const std::string version = system_version(runtime);
    file.field("System version", version.substr(0, version.size() - 1));
    file.field("Atoms", atom_count());
    file.line("=memory");
    Heap heap;
    for (const Term entry : List(describe_memory(heap, runtime)))
        file.field(atom_text(Tuple(entry)[0]), Tuple(entry)[1]);
}

/// The schedulers have stopped, so the processes stay.
void dump_each_process(DumpFile& file, void (*dump)(DumpFile&, Process&)) {
    const ProcessTable& table = file.runtime().processes();
    for (const Term pid : table.pids()) {
        Process* process = nullptr;
        table.with_inbox(pid, [&](Process& found) { process = &found; });
        if (process && process->resume_at) dump(file, *process);
    }
}

void dump_ports(DumpFile& file) {
    for (const std::shared_ptr<Port>& port : file.runtime().service<PortTable>().all()) {
        const Port::Guard guard(*port);
        file.heading("port", port->id());
        file.field("State", port->is_open() ? "CONNECTED" : "CLOSING");
        file.field("Slot", port->id().payload());
        file.field("Connected", port->owner());
        if (const Term name = file.runtime().registry().name_of(port->id()); !name.is_none())
            file.field("Registered as", name);
        file.field(
            port->os_pid().is_small() ? "Port controls external process" : "Port controls linked-in driver",
            port->name());
        file.field("Input", port->bytes_in());
        file.field("Output", port->bytes_out());
        file.field("Queue", port->queue_size());
    }
}

void dump_tables(DumpFile& file) {
    constexpr std::string_view types[] = {"set", "ordered_set", "bag", "duplicate_bag"};
    constexpr std::string_view protections[] = {"public", "protected", "private"};
    size_t slot = 0;
    for (const Ref<ets::Table>& table : file.runtime().service<ets::Catalogue>().all()) {
        const ets::TableOptions& options = table->options();
        const ets::Table::Usage usage = table->usage();
        Heap heap;
        file.heading("ets", table->owner);
        file.field("Slot", slot++);
        file.field("Table", table->id(heap));
        file.field("Name", table->name.load());
        file.field("Fixed", Term::boolean(table->is_fixed));
        file.field("Objects", usage.rows);
        file.field("Words", usage.words);
        file.field("Type", types[static_cast<size_t>(options.type)]);
        file.field("Protection", protections[static_cast<size_t>(table->protection.load())]);
        file.field("Compressed", Term::boolean(options.compressed));
        file.field("Write Concurrency", options.write_concurrency);
        file.field("Read Concurrency", Term::boolean(options.read_concurrency));
    }
}

void dump_timers(DumpFile& file) {
    const Nanoseconds now = file.runtime().now();
    for_each_timer(file.runtime(), [&](const PendingTimer& timer) {
        file.heading("timer", timer.to);
        file.field("Message", timer.message);
        file.field("Time left", Term::small((timer.deadline - now) / millisecond));
    });
}

void dump_connections(DumpFile& file) {
    file.heading("node", file.runtime().node().name);
    RemoteRouter* router = file.runtime().remote_router;
    if (!router || file.runtime().node().name == "nonode@nohost"_atom) return file.line("=no_distribution");
    int64_t channel = 0;
    router->for_each_controller([&](Term node, Term controller) {
        file.heading("visible_node", Term::small(++channel));
        file.field("Name", node);
        file.field("Controller", controller);
    });
}

void dump_modules(DumpFile& file) {
    const ModuleTable& modules = file.runtime().code().modules;
    const auto size_of = [](const Module* module) { return module ? module->code.size() : 0; };
    size_t current = 0;
    size_t old = 0;
    for (const Term name : modules.names()) {
        current += size_of(modules.versions(name).current);
        old += size_of(modules.versions(name).old);
    }
    file.line("=loaded_modules");
    file.field("Current code", current);
    file.field("Old code", old);
    for (const Term name : modules.names()) {
        const ModuleTable::Versions versions = modules.versions(name);
        file.heading("mod", name);
        file.field("Current size", size_of(versions.current));
        if (versions.old) file.field("Old size", size_of(versions.old));
    }
}

/// The newest first, as those tell most about a leak.
void dump_atoms(DumpFile& file) {
    file.line("=atoms");
    for (size_t index = atom_count() + DormantAtoms::count(); index-- != 0;)
        if (const Term atom = find_atom(atom_text(Term::atom_at(index))); !atom.is_none())
            file.line(to_string(atom));
}

/// The summaries come before the terms, which are most of the bytes, so that a limit cuts off the least.
void dump_node(DumpFile& file, const std::string& slogan) {
    dump_summary(file, slogan);
    dump_each_process(file, dump_process);
    for (const auto section : {dump_ports, dump_tables, dump_timers, dump_connections, dump_modules})
        section(file);
    dump_each_process(file, dump_process_terms);
    dump_atoms(file);
    file.finish("=end");
}

std::optional<int64_t> number_in(Runtime& runtime, std::string_view variable) {
    const std::string text = runtime.service<Environment>().get(variable).value_or("");
    int64_t number = 0;
    if (std::from_chars(text.data(), text.data() + text.size(), number).ec != std::errc())
        return std::nullopt;
    return number;
}

/// Services stop newest first, so this one still finds the others whole.
class PendingDump final : public Service {
public:
    explicit PendingDump(Runtime& runtime) : runtime_(runtime) {}

    void request(const std::string& slogan, const std::string& path) {
        const SpinGuard guard(lock_);
        if (!path_.empty()) return;
        slogan_ = slogan;
        path_ = path;
    }

    void stop() override {
        if (path_.empty()) return;
        if (const auto nice = number_in(runtime_, "ERL_CRASH_DUMP_NICE"); nice > 0)
            setpriority(PRIO_PROCESS, 0, static_cast<int>(std::min<int64_t>(*nice, PRIO_MAX)));
        (void)std::fprintf(stderr, "\nCrash dump is being written to: %s...", path_.c_str());
        (void)std::fprintf(stderr, "%s\n", write().c_str());
    }

private:
    /// Gives the outcome in words.
    std::string write() {
        DumpFile::Limits limits;
        if (const auto bytes = number_in(runtime_, "ERL_CRASH_DUMP_BYTES"); bytes > 0) limits.bytes = *bytes;
        if (const auto seconds = number_in(runtime_, "ERL_CRASH_DUMP_SECONDS"); seconds > 0)
            limits.deadline = runtime_.now() + std::min<int64_t>(*seconds, INT32_MAX) * second;
        Descriptor opened(open(path_.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0640));
        if (!opened) return std::generic_category().message(errno);
        DumpFile file(runtime_, std::move(opened), limits);
        try {
            dump_node(file, slogan_);
            return "done";
        } catch (const DumpFile::CutShort& end) {
            return end.why;
        } catch (const std::bad_alloc&) {
            return "out of memory";
        }
    }

    Runtime& runtime_;
    SpinLock lock_;
    std::string slogan_;
    std::string path_;
};

}  // namespace

void request_crash_dump(Runtime& runtime, const std::string& slogan) {
    const std::string path = runtime.service<Environment>().get("ERL_CRASH_DUMP").value_or("");
    if (path.empty() && !runtime.service<CrashDumpPolicy>().dumps_unasked) return;
    if (number_in(runtime, "ERL_CRASH_DUMP_SECONDS") == 0 || number_in(runtime, "ERL_CRASH_DUMP_BYTES") == 0)
        return;
    runtime.service<PendingDump>().request(slogan, path.empty() ? "erl_crash.dump" : path);
}

}  // namespace purlin::stdlib
