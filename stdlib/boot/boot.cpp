#include "stdlib/boot/boot.hpp"

#include <filesystem>
#include <future>
#include <stdexcept>

#include "stdlib/code/code_natives.hpp"
#include "stdlib/drivers/open_port.hpp"
#include "stdlib/ets/ets.hpp"
#include "stdlib/files/file_natives.hpp"
#include "stdlib/inet/resolver_natives.hpp"
#include "stdlib/natives/data_natives.hpp"
#include "stdlib/nif/nif.hpp"
#include "stdlib/os/os_natives.hpp"
#include "stdlib/otp/preloaded.hpp"
#include "stdlib/otp/versions.hpp"
#include "stdlib/ports/port_natives.hpp"
#include "stdlib/process/process_natives.hpp"
#include "stdlib/regex/regex_natives.hpp"
#include "stdlib/socket/socket_natives.hpp"
#include "stdlib/system/system_natives.hpp"
#include "stdlib/terminal/terminal_natives.hpp"
#include "stdlib/time/time_natives.hpp"
#include "stdlib/trace/trace_natives.hpp"
#include "stdlib/zstd/natives.hpp"
#include "vm/assembly.hpp"
#include "vm/loader/byte_reader.hpp"
#include "vm/loader/module_files.hpp"
#include "vm/loader/preloader.hpp"
#include "vm/process/spawn.hpp"
#include "vm/semantics/operators.hpp"
#include "vm/support/environment.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// On two threads, because nothing else can start until this is done.
void load_preloaded(Runtime& runtime, const std::string& folder) {
    for (const std::string_view name : deferred_modules)
        defer_module_file(runtime, intern(name), folder + "/" + std::string(name) + ".beam");
    std::atomic<size_t> next = 0;
    const auto load_some = [&] {
        for (size_t index = 0; (index = next++) < std::size(preloaded_modules);) {
            const std::string path = folder + "/" + std::string(preloaded_modules[index]) + ".beam";
            try {
                load_module_file(runtime, path);
            } catch (const BadBeam& error) {
                throw std::runtime_error("cannot load " + path + ": " + error.what());
            }
        }
    };
    // If the OS refuses a thread, std::async's default policy runs the work in `get` instead.
    std::future<void> other = runtime.options().schedulers > 1 ? std::async(load_some)
                                                               : std::async(std::launch::deferred, load_some);
    load_some();
    other.get();
}

Term init_arguments(Heap& heap, const BootOptions& options) {
    const std::string& library = options.runtime.library_directory;
    ListBuilder list(heap);
    const auto add = [&](std::initializer_list<std::string_view> arguments) {
        for (const std::string_view argument : arguments) list.push_back(heap.make_binary(argument));
    };
    const std::string& root = options.release_root.empty() ? options.otp.root : options.release_root;
    add({"-root", root, "-bindir", library + "/bin", "-progname", options.program_name, "--"});
    if (const std::string home = environment_variable("HOME"); !home.empty()) add({"-home", home, "--"});
    add({"-pz", library + "/ebin", "--"});
    for (const std::string& argument : options.arguments) add({argument});
    return list.finish();
}

}  // namespace

void register_natives(NativeTable& table) {
    for (const auto add_family : {semantics::register_operators,
                                  semantics::register_guard_functions,
                                  register_exception_natives,
                                  register_spawn_natives,
                                  register_message_natives,
                                  register_link_natives,
                                  register_monitor_natives,
                                  register_dictionary_natives,
                                  register_process_flag_natives,
                                  register_process_info_natives,
                                  register_process_control_natives,
                                  register_timer_natives,
                                  register_fun_natives,
                                  register_loading_natives,
                                  register_purging_natives,
                                  register_module_natives,
                                  register_system_info_natives,
                                  register_system_control_natives,
                                  register_statistics_natives,
                                  register_trace_natives,
                                  register_token_natives,
                                  register_data_natives,
                                  register_instrumentation_natives,
                                  register_observation_natives,
                                  register_plumbing_natives,
                                  register_regex_natives,
                                  register_ets_natives,
                                  register_nif_natives,
                                  zstd::register_natives,
                                  register_socket_natives,
                                  register_tty_natives,
                                  register_character_natives,
                                  register_capability_natives,
                                  register_buffer_natives,
                                  register_calendar_natives,
                                  register_clock_natives,
                                  register_environment_natives,
                                  register_file_name_natives,
                                  register_file_natives,
                                  register_open_port_natives,
                                  register_path_natives,
                                  register_port_natives,
                                  register_resolver_natives,
                                  register_signal_natives}) {
        add_family(table);
    }
}

std::unique_ptr<Runtime> boot(const BootOptions& options, const NativeTable& natives,
                              std::unique_ptr<World> world) {
    RuntimeOptions runtime_options = options.runtime;
    runtime_options.release = options.otp.release;
    auto runtime = make_runtime(runtime_options, natives, std::move(world));
    runtime->service<Versions>().erts_version = options.otp.erts_version;
    std::string command;
    for (const std::string& argument : options.arguments) command += argument + '\0';
    runtime->service<Preloader>().begin(options.otp.root + options.otp.erts_version, command);
    load_preloaded(*runtime, options.preloaded_folder.empty()
                                 ? options.otp.root + "/lib/" + options.otp.erts_folder() + "/ebin"
                                 : options.preloaded_folder);
    Heap heap;
    const Term init =
        spawn(*runtime, "erl_init"_atom, "start"_atom,
              heap.make_list({"init"_atom, init_arguments(heap, options)}), {.is_system = true});
    spawn(*runtime, "erts_code_purger"_atom, "start"_atom, Term::nil(),
          {.group_leader = init, .priority = Priority::high, .is_system = true});
    return runtime;
}

}  // namespace purlin::stdlib
