// The natives of purlin_schema.

#include <stdexcept>

#include "channel/schema/json_schema.hpp"
#include "channel/schema/schema_natives.hpp"

namespace purlin::channel {
namespace {

using namespace vm;

struct Schema final : Resource {
    explicit Schema(std::string_view text) : Resource(text.size()), compiled(text) {}
    JsonSchema compiled;
};

Term failure(Heap& heap, std::string_view why) { return heap.make_tuple(atom::error, heap.make_binary(why)); }

Term compile(Process& self, Binary text) {
    try {
        return self.heap().make_tuple(atom::ok, make_resource<Schema>(text.text())->to_term(self.heap()));
    } catch (const std::logic_error& error) {
        return failure(self.heap(), error.what());
    }
}

Result check(Process& self, Schema& schema, List payloads) {
    for (const Term payload : payloads) {
        if (!payload.is_binary()) return badarg();
        if (const auto why = schema.compiled.check(Binary(self.heap(), payload).text()))
            return failure(self.heap(), *why);
    }
    return atom::ok;
}

}  // namespace

void register_schema_natives(NativeTable& table) {
    table.add_blocking<compile>("purlin_schema", "compile");
    table.add_blocking<check>("purlin_schema", "check");
}

}  // namespace purlin::channel
