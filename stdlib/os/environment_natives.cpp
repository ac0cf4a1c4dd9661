#include <unistd.h>

#include "stdlib/os/environment.hpp"
#include "stdlib/os/native_text.hpp"
#include "stdlib/os/os_natives.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

NativeText& text_of(Process& self) { return self.runtime().service<NativeText>(); }
Environment& environment_of(Process& self) { return self.runtime().service<Environment>(); }

std::optional<std::string> encode_string(Process& self, List string) {
    for (const Term character : string)
        if (!character.is_small()) return std::nullopt;
    return text_of(self).encode(string);
}

std::optional<std::string> encode_name(Process& self, List name) {
    auto bytes = encode_string(self, name);
    return bytes && !bytes->contains('=') ? bytes : std::nullopt;
}

Term all_variables(Process& self) {
    ListBuilder variables(self.heap());
    for (const std::string_view entry : environment_of(self).entries()) {
        const size_t split = entry.find('=');
        variables.push_back(
            self.heap().make_tuple(text_of(self).decode(self.heap(), entry.substr(0, split)),
                                   text_of(self).decode(self.heap(), entry.substr(split + 1))));
    }
    return variables.finish();
}

Result get_variable(Process& self, List name) {
    const auto key = encode_name(self, name);
    if (!key) return badarg();
    const auto value = environment_of(self).get(*key);
    return value ? text_of(self).decode(self.heap(), *value) : atom::false_;
}

Result put_variable(Process& self, List name, List value) {
    const auto key = encode_name(self, name);
    const auto bytes = encode_string(self, value);
    if (!key || !bytes) return badarg();
    environment_of(self).set(*key, *bytes);
    return atom::true_;
}

Result unset_variable(Process& self, List name) {
    const auto key = encode_name(self, name);
    if (!key) return badarg();
    environment_of(self).unset(*key);
    return atom::true_;
}

Term os_pid(Process& self) { return self.heap().make_string(std::to_string(getpid())); }

Term printable_range(Process& self) { return text_of(self).prints_unicode ? "unicode"_atom : "latin1"_atom; }

}  // namespace

void register_environment_natives(NativeTable& table) {
    table.add<all_variables>("os", "env");
    table.add<get_variable>("os", "getenv");
    table.add<put_variable>("os", "putenv");
    table.add<unset_variable>("os", "unsetenv");
    table.add<os_pid>("os", "getpid");
    table.add<printable_range>("io", "printable_range");
}

}  // namespace purlin::stdlib
