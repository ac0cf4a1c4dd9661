#include <algorithm>

#include "tools/cli/commands.hpp"
#include "tools/cli/run_node.hpp"
#include "vm/tiering/code_cache.hpp"
#include "vm/world/storage.hpp"
#include "vm/world/world.hpp"

namespace purlin::cli {
namespace {

using namespace vm;

std::string compiler_of(Process& self) {
    return self.runtime().options().library_directory + "/purlin-compiler";
}

Term build_identity(Process& self) {
    return self.heap().make_binary(CodeCache::identify_build(compiler_of(self)));
}

Term cached_code(Process& self, Binary md5, size_t function_count) {
    Storage& storage = self.runtime().world().storage();
    const CodeCache cache(self.runtime().code(), storage, compiler_of(self), /*is_hurried=*/false);
    Term paths = Term::nil();
    for (size_t index = 0; index < function_count; ++index) {
        if (const std::string path = cache.path_of(md5.bytes(), index); storage.exists(path))
            paths = self.heap().make_cons(self.heap().make_binary(path), paths);
    }
    return paths;
}

}  // namespace

void register_bundle_natives(NativeTable& table) {
    table.add<build_identity>("purlin_bundle", "build_identity");
    table.add_blocking<cached_code>("purlin_bundle", "cached_code");
}

int bundle_command(const Arguments& arguments) {
    Options options("bundle", "Makes one executable of a program, the VM and the applications that it needs.",
                    "purlin bundle hello.erl --output hello");
    std::string program;
    std::string output;
    Arguments paths;
    Arguments applications;
    options.text("-o,--output", output, "FILE", "the executable to write");
    options.texts("--path", paths, "DIR",
                  "also look for modules and applications in this folder (repeatable)");
    options.texts("--app", applications, "NAME", "an application that the code does not name (repeatable)");
    options.positional("PROGRAM", program, Options::Need::required,
                       "a .erl file, a .beam file, an escript, or the folder of a release");
    options.parse(arguments);
    if (output.empty()) throw UsageError("bundle needs --output FILE; see 'purlin bundle --help'");

    Arguments words = code_path_flags(paths);
    if (has_no_locale()) words.emplace_back("+fnu");
    append(words,
           {"-boot", "no_dot_erlang", "-noinput", "-s", "purlin_bundle", "main", "-extra", program, output});
    append(words, applications);
    return run_node({.arguments = words, .reads_erl_flags = false, .exports_variables = false});
}

}  // namespace purlin::cli
