#include "channel/schema/json_schema.hpp"

#include <pthread.h>

#include <algorithm>
#include <exception>
#include <stdexcept>

#include "channel/schema/evaluator.hpp"
#include "channel/schema/resources.hpp"
#include "vm/support/callback.hpp"

namespace purlin::channel {
namespace {

using namespace schema;

constexpr uint64_t steps_for_any_payload = 32'000'000;
constexpr uint64_t steps_per_byte = 256;

/// One level of recursion takes far less than this, also under a sanitizer.
constexpr size_t stack_bytes_per_level = 4096;
constexpr size_t levels_on_any_stack = 128;
constexpr size_t stack_bytes_for_libraries = size_t{2} << 20;

/// Runs `work` on a stack that has room for so many levels of recursion.
void with_stack_for(size_t levels, vm::FunctionRef<void()> work) {
    if (levels <= levels_on_any_stack) return work();
    struct Call {
        vm::FunctionRef<void()> work;
        std::exception_ptr thrown;
    } call{work, nullptr};
    const auto run = [](void* argument) -> void* {
        auto& self = *static_cast<Call*>(argument);
        try {
            self.work();
        } catch (...) {
            self.thrown = std::current_exception();
        }
        return nullptr;
    };
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack_bytes_for_libraries + levels * stack_bytes_per_level);
    pthread_t thread{};
    const int error = pthread_create(&thread, &attributes, run, &call);
    pthread_attr_destroy(&attributes);
    if (error != 0) throw std::bad_alloc();
    pthread_join(thread, nullptr);
    if (call.thrown) std::rethrow_exception(call.thrown);
}

/// As an editor shows it: columns are characters, and a line ends in LF, CRLF or CR.
std::string line_and_column(std::string_view text, size_t offset) {
    size_t line = 1;
    size_t column = 1;
    for (size_t at = text.starts_with("\xEF\xBB\xBF") ? 3 : 0; at < offset; ++at) {
        if (text[at] == '\n' || (text[at] == '\r' && !text.substr(at).starts_with("\r\n"))) {
            ++line;
            column = 1;
        } else if ((text[at] & 0xC0) != 0x80) {
            ++column;
        }
    }
    return "line " + std::to_string(line) + ", column " + std::to_string(column);
}

}  // namespace

struct JsonSchema::Compiled {
    explicit Compiled(std::string_view text) : document(text) {}

    Document document;
    Program program;
};

JsonSchema::JsonSchema(std::string_view text) {
    if (text.size() > max_schema_size) throw std::invalid_argument("invalid schema: it is larger than 1 MiB");
    try {
        compiled_ = std::make_unique<Compiled>(text);
        with_stack_for(Document::max_depth,
                       [&] { compiled_->program = compile(compiled_->document.root()); });
    } catch (const Document::Malformed& malformed) {
        throw std::invalid_argument(malformed.why + " at " + line_and_column(text, malformed.offset));
    } catch (const Invalid& invalid) {
        throw std::invalid_argument("invalid schema at #" +
                                    path_to(*invalid.place, compiled_->document.root()) + ": " + invalid.why);
    }
}

JsonSchema::~JsonSchema() = default;

std::optional<std::string> JsonSchema::check(std::string_view payload) const try {
    const Document document(payload);
    const Program& program = compiled_->program;
    Budget budget(steps_for_any_payload + steps_per_byte * payload.size());
    std::optional<Failure> failure;
    with_stack_for((document.depth() + 1) * program.longest_chain,
                   [&] { failure = evaluate(program, document.root(), budget); });
    return failure.transform([&](const Failure& found) { return describe(found, document.root()); });
} catch (const Document::Malformed& malformed) {
    return malformed.why + " at byte " + std::to_string(malformed.offset + 1);
} catch (const Budget::Spent&) {
    return "at /: schema: checking this payload takes more work than its size allows";
} catch (const EndlessReference&) {
    return "at /: schema: a dynamic reference leads back to itself";
}

}  // namespace purlin::channel
