#include "tools/cli/run_node.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <system_error>
#include <thread>

#include "channel/channel_natives.hpp"
#include "distribution/natives.hpp"
#include "stdlib/boot/boot.hpp"
#include "stdlib/os/signals.hpp"
#include "stdlib/os/user_environment.hpp"
#include "stdlib/system/crash_dump.hpp"
#include "stdlib/terminal/terminal.hpp"
#include "tools/cli/break_menu.hpp"
#include "tools/cli/erl_flags.hpp"
#include "tools/cli/erl_words.hpp"
#include "tools/cli/fault_report.hpp"
#include "tools/cli/mirror_root.hpp"
#include "tools/cli/shipped_erts.hpp"
#include "vm/support/environment.hpp"

namespace purlin::cli {
namespace {

std::string parent_of(const std::string& path) { return path.substr(0, path.rfind('/')); }

/// A closed standard descriptor would be taken by the first file that the node opens.
void fill_standard_descriptors() {
    for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO})
        if (fcntl(standard, F_GETFD) < 0) open("/dev/null", O_RDWR);
}

void raise_descriptor_limit() {
    rlimit limit{};
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

/// Once there are threads, Linux takes some milliseconds each time that it enlarges the table of descriptors.
void enlarge_descriptor_table() {
    constexpr int highest = 1023;
    if (const int spare = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, highest); spare >= 0) close(spare);
}

void detach() {
    if (daemon(/*nochdir=*/1, /*noclose=*/0) != 0)
        throw std::system_error(errno, std::generic_category(), "cannot detach");
}

/// Sets what `erl` does, so that a program which the node starts finds this VM under that name.
std::vector<stdlib::UserEnvironment::Override> export_variables(const ErlFlags& flags,
                                                                const stdlib::Installation& otp,
                                                                const std::string& root) {
    std::vector<stdlib::UserEnvironment::Override> overrides;
    const auto set = [&](const char* name, const std::string& value) {
        const char* const users = std::getenv(name);
        overrides.push_back({name, value, users ? std::optional<std::string>(users) : std::nullopt});
        setenv(name, value.c_str(), 1);
    };
    const std::string bin = flags.runtime.library_directory + "/bin";
    const std::string path = vm::environment_variable("PATH", "/usr/bin:/bin");
    // OTP's folders follow, so that such a program also finds the same release.
    const std::string first = bin + ":" + otp.root + "/bin:" + otp.root + "/" + otp.erts_folder() + "/bin:";
    if (!path.starts_with(first)) set("PATH", first + path);
    set("ROOTDIR", root);
    set("BINDIR", bin);
    set("EMU", "beam");
    set("PROGNAME", "erl");
    for (const auto& [name, value] : flags.variables) setenv(name.c_str(), value.c_str(), 1);
    return overrides;
}

void configure_text(vm::Runtime& runtime, const ErlFlags& flags) {
    auto& text = runtime.service<stdlib::NativeText>();
    text.utf8 = flags.utf8_names.value_or(text.utf8);
    text.on_invalid = flags.on_invalid_name;
    text.prints_unicode = flags.prints_unicode;
}

void configure_signals(vm::Runtime& runtime, Interrupt interrupt, bool has_kernel) {
    auto& signals = runtime.service<stdlib::OsSignals>();
    signals.release(SIGPIPE, SIG_IGN);
    if (!has_kernel) return;
    for (const int signal : {SIGTERM, SIGQUIT, SIGUSR1}) signals.forward(signal);
    if (interrupt == Interrupt::break_menu) install_break_menu(runtime);
    if (interrupt == Interrupt::stop_evaluation)
        runtime.service<stdlib::Terminal>().reads_interrupt_key = true;
    if (interrupt == Interrupt::ignore) signals.release(SIGINT, SIG_IGN);
    if (interrupt == Interrupt::notify) signals.forward(SIGINT);
}

/// Bounds the flushing that follows a halt.
void exit_after(vm::Nanoseconds timeout) {
    constexpr int flush_timed_out = 255;
    std::thread([timeout] {
        std::this_thread::sleep_for(std::chrono::nanoseconds(timeout));
        _exit(flush_timed_out);
    }).detach();
}

}  // namespace

Shipped& shipped() {
    static Shipped parts;
    return parts;
}

std::string executable_path() {
    std::array<char, PATH_MAX> path{};
    const ssize_t size = readlink("/proc/self/exe", path.data(), path.size());
    if (size < 0) throw std::system_error(errno, std::generic_category(), "cannot read /proc/self/exe");
    return {path.data(), static_cast<size_t>(size)};
}

vm::NativeTable all_natives() {
    vm::NativeTable table;
    stdlib::register_natives(table);
    distribution::register_natives(table);
    channel::register_channel_natives(table);
    register_bundle_natives(table);
    return table;
}

vm::RuntimeOptions command_runtime_options() {
    try {
        vm::RuntimeOptions options = vm::RuntimeOptions::from_environment();
        options.library_directory = shipped().library_directory;
        if (!shipped().otp)
            options.library_directory = parent_of(parent_of(executable_path())) + "/lib/purlin";
        return options;
    } catch (const std::invalid_argument& problem) {
        throw UsageError(problem.what());
    }
}

int run_node(const NodePlan& plan) {
    ErlFlags flags =
        ErlFlags::parse(expand_erl_words(plan.arguments, plan.reads_erl_flags), command_runtime_options());
    const stdlib::Installation otp = shipped().otp ? *shipped().otp : stdlib::Installation::find();
    if (flags.shows_version) {
        std::fprintf(stderr, "Erlang (SMP,ASYNC_THREADS) (BEAM) emulator version %s\n",
                     otp.erts_version.c_str());
        return 0;
    }
    for (const std::string& flag : flags.unkept_limits)
        std::fprintf(stderr, "purlin: %s has no effect on this VM\n", flag.c_str());
    if (flags.atom_limit) vm::set_atom_limit(*flags.atom_limit);
    std::string root = plan.root.empty() ? otp.root : plan.root;
    if (plan.mirrors_root) root = mirror_root(otp, flags.runtime.library_directory);
    if (plan.builds_releases && !shipped().otp)
        offer_erts_for_releases(otp, root, flags.runtime.library_directory);
    std::vector<stdlib::UserEnvironment::Override> overrides;
    if (plan.exports_variables) overrides = export_variables(flags, otp, root);
    if (const std::string port = vm::environment_variable("ERL_EPMD_PORT"); !port.empty())
        flags.for_init.insert(flags.for_init.begin(), {"-epmd_port", port, "--"});
    fill_standard_descriptors();
    raise_descriptor_limit();
    enlarge_descriptor_table();
    if (flags.detached) detach();
    report_faults();

    const stdlib::BootOptions options{.runtime = flags.runtime,
                                      .otp = otp,
                                      .arguments = flags.for_init,
                                      .release_root = root,
                                      .preloaded_folder = shipped().preloaded_folder};
    // Kept to the end of the OS process, which frees a node's memory far sooner than its destructor would.
    static vm::Runtime* const runtime =
        stdlib::boot(options, all_natives(), shipped().make_world ? shipped().make_world() : nullptr)
            .release();
    stdlib::tune(*runtime, flags.tuning);
    runtime->service<stdlib::UserEnvironment>().overrides = std::move(overrides);
    configure_text(*runtime, flags);
    runtime->service<stdlib::CrashDumpPolicy>().dumps_unasked = true;
    configure_signals(*runtime, flags.interrupt.value_or(plan.interrupt), plan.has_kernel);
    if (plan.prepare) plan.prepare(*runtime);
    runtime->start();
    const vm::HaltRequest request = runtime->wait_for_halt();
    if (request.flush && request.flush_timeout != vm::never) exit_after(request.flush_timeout);
    runtime->stop();
    return request.status;
}

}  // namespace purlin::cli
