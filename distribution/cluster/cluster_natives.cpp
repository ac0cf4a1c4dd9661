#include "distribution/cluster/cluster_natives.hpp"

#include <mutex>

#include "distribution/cluster/cookie.hpp"
#include "distribution/cluster/settings.hpp"
#include "distribution/wire/name_table.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)

Term given_settings(Process& self) {
    const ClusterSettings& given = self.runtime().service<GivenSettings>().value;
    Heap& heap = self.heap();
    ListBuilder seeds(heap);
    for (const std::string& seed : given.seeds) seeds.push_back(heap.make_string(seed));
    Map settings = Map::of(heap, {{"role"_atom, given.role == Role::member ? "member"_atom : "client"_atom},
                                  {"join"_atom, seeds.finish()}});
    const auto add_if = [&](bool is_given, Term key, Term value) {
        if (is_given) settings = settings.put(heap, key, value);
    };
    add_if(!given.name.empty(), "name"_atom, heap.make_string(given.name));
    add_if(!given.cookie.empty(), "cookie"_atom, heap.make_string(given.cookie));
    add_if(given.port != 0, "port"_atom, Term::small(given.port));
    add_if(given.creation != 0, "creation"_atom, Term::small(given.creation));
    add_if(!given.tls.key.empty(), "tls"_atom,
           Map::of(heap, {{"cert"_atom, heap.make_binary(given.tls.certificate)},
                          {"key"_atom, heap.make_binary(given.tls.key)},
                          {"ca"_atom, heap.make_binary(given.tls.authority)}}));
    return settings;
}

Term default_cookie(Process& self) try {
    return self.heap().make_tuple(atom::ok, self.heap().make_string(find_cookie(self.runtime().world(), "")));
} catch (const std::runtime_error& problem) {
    return self.heap().make_tuple(atom::error, self.heap().make_binary(problem.what()));
}

Term random_integer(Process& self) { return Term::small(random_word(self.runtime().world())); }

struct SharedNameTable final : Resource {
    SharedNameTable(World& world, uint16_t port) : names(port, random_word(world)) {}
    std::mutex mutex;
    NameTable names;
};

Term new_name_table(Process& self, size_t port) {
    return make_resource<SharedNameTable>(self.runtime().world(), static_cast<uint16_t>(port))
        ->to_term(self.heap());
}

Term answer_request(Process& self, SharedNameTable& table, Binary request) {
    const std::lock_guard lock(table.mutex);
    const NameTable::Answer answer = table.names.answer(request.bytes());
    return self.heap().make_tuple(self.heap().make_binary(answer.reply.text()),
                                  self.heap().make_binary(answer.registered));
}

Term release_name(Process& /*self*/, SharedNameTable& table, Binary name) {
    const std::lock_guard lock(table.mutex);
    table.names.release(std::string(name.text()));
    return atom::ok;
}

/// Makes `Module:Name` of OTP a call of `Target:Name`.
template <AtomSpelling Target, AtomSpelling Name, size_t Arity>
void divert(NativeTable& table, std::string_view module) {
    table.add(module, Name.text, Arity, [](Process& self, const Term* arguments) {
        return [&]<size_t... Index>(std::index_sequence<Index...>) {
            return self.tail_call(operator""_atom < Target>(), operator""_atom < Name>(),
                {arguments[Index]...});
        }(std::make_index_sequence<Arity>());
    });
}

}  // namespace

void register_cluster_natives(NativeTable& table) {
    table.add<given_settings>("purlin_cluster_settings", "given");
    table.add_blocking<default_cookie>("purlin_cluster_settings", "default_cookie");
    table.add<random_integer>("purlin_cluster_settings", "random_word");
    table.add<new_name_table>("purlin_epmd_server", "new_table");
    table.add<answer_request>("purlin_epmd_server", "answer");
    table.add<release_name>("purlin_epmd_server", "release");

    divert<"purlin_cluster_settings", "read_cookie", 0>(table, "auth");
    for (const std::string_view module : {"inet_tcp_dist", "inet6_tcp_dist"}) {
        divert<"purlin_dist", "listen", 2>(table, module);
        divert<"purlin_dist", "address", 0>(table, module);
        divert<"purlin_dist", "accept", 1>(table, module);
        divert<"purlin_dist", "accept_connection", 5>(table, module);
        divert<"purlin_dist", "select", 1>(table, module);
        divert<"purlin_dist", "setup", 5>(table, module);
        divert<"purlin_dist", "close", 1>(table, module);
        divert<"purlin_dist", "setopts", 2>(table, module);
    }
}

}  // namespace purlin::distribution
