#include "channel/schema/json_schema.hpp"

#include <pthread.h>

#include <valijson/adapters/nlohmann_json_adapter.hpp>
#include <valijson/schema.hpp>
#include <valijson/schema_parser.hpp>
#include <valijson/validator.hpp>

#include "channel/schema/schema_vetting.hpp"
#include "vm/support/callback.hpp"

namespace purlin::channel {
namespace {

using nlohmann::json;
using Adapter = valijson::adapters::NlohmannJsonAdapter;

/// The library matches names with a matcher that recurses once for each byte.
constexpr size_t max_matched_name = 1024;
/// Deeper payloads, and any pattern, are checked on a stack that suffices at the limits.
constexpr size_t shallow_depth = 8;
constexpr size_t large_stack = size_t{512} << 20;

void on_large_stack(vm::FunctionRef<void()> work) {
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
    pthread_attr_setstacksize(&attributes, large_stack);
    pthread_t thread{};
    const int error = pthread_create(&thread, &attributes, run, &call);
    pthread_attr_destroy(&attributes);
    if (error != 0) throw std::bad_alloc();
    pthread_join(thread, nullptr);
    if (call.thrown) std::rethrow_exception(call.thrown);
}

struct Shape {
    size_t depth = 0;
    size_t longest_name = 0;
};

/// Measured before parsing, so that nothing is built for text that will be refused.
Shape measure(std::string_view text) {
    Shape shape;
    size_t depth = 0;
    size_t last_string = 0;
    for (size_t at = 0; at < text.size(); ++at) {
        const char byte = text[at];
        if (byte == '[' || byte == '{') shape.depth = std::max(shape.depth, ++depth);
        if ((byte == ']' || byte == '}') && depth != 0) --depth;
        if (byte == ':') shape.longest_name = std::max(shape.longest_name, last_string);
        if (byte != '"') continue;
        const size_t start = ++at;
        while (at < text.size() && text[at] != '"') at += text[at] == '\\' ? 2 : 1;
        last_string = at - start;
    }
    return shape;
}

json parse(std::string_view text, Shape shape) {
    if (shape.depth > JsonSchema::max_depth)
        throw std::invalid_argument("JSON is nested deeper than " + std::to_string(JsonSchema::max_depth));
    // The parser would take a NUL for the end of the text.
    if (const size_t nul = text.find('\0'); nul != std::string_view::npos)
        throw std::invalid_argument("not JSON: syntax error at byte " + std::to_string(nul + 1));
    try {
        return json::parse(text);
    } catch (const json::parse_error& error) {
        throw std::invalid_argument("not JSON: syntax error at byte " + std::to_string(error.byte));
    } catch (const json::out_of_range&) {
        throw std::invalid_argument("not JSON: a number is too large");
    }
}

/// The keyword that one of the library's descriptions is about.
std::string_view rule_of(std::string_view description) {
    constexpr std::pair<std::string_view, std::string_view> rules[] = {
        {"Missing required", "required"},
        {"Missing dependency", "dependencies"},
        {"Object contains a property", "additionalProperties"},
        {"'type'", "type"},
        {"'const'", "const"},
        {"'contains'", "contains"},
        {"'not'", "not"},
        {"'pattern'", "pattern"},
        {"enum values", "enum"},
        {"anyOf", "anyOf"},
        {"oneOf", "oneOf"},
        {"exactly one", "oneOf"},
        {"less than or equal", "maximum"},
        {"less than", "exclusiveMaximum"},
        {"greater than or equal", "minimum"},
        {"greater than", "exclusiveMinimum"},
        {"multiple of", "multipleOf"},
        {"String should be no more", "maxLength"},
        {"String should be no fewer", "minLength"},
        {"Array should contain no more", "maxItems"},
        {"Array should contain no fewer", "minItems"},
        {"Object should have no more", "maxProperties"},
        {"Object should have no fewer", "minProperties"},
        {"uniqueness", "uniqueItems"},
        {"additional properties", "additionalProperties"},
        {"property name", "properties"},
        {"item", "items"},
    };
    for (const auto& [words, rule] : rules)
        if (description.contains(words)) return rule;
    return "schema";
}

std::string describe(valijson::ValidationResults& results) {
    valijson::ValidationResults::Error first;
    if (!results.popError(first)) return "at /: schema: The value is not allowed.";
    std::string path;
    for (const std::string& step : first.context)
        if (step.starts_with('[')) path += '/' + step.substr(1, step.size() - 2);
    return "at " + (path.empty() ? "/" : path) + ": " + std::string(rule_of(first.description)) + ": " +
           first.description;
}

}  // namespace

struct JsonSchema::Compiled {
    void compile(json& document) {
        const SchemaPatterns patterns = vet_schema(document);
        matches_names = patterns.match_names;
        for (const std::string& source : patterns.sources) {
            try {
                // libstdc++'s other matcher neither backtracks nor recurses along the text.
                regexes.emplace(
                    source, std::regex(source, std::regex::ECMAScript | std::regex_constants::__polynomial));
            } catch (const std::regex_error&) {
                throw std::invalid_argument("invalid schema: cannot use the pattern " + source);
            }
        }
        valijson::SchemaParser().populateSchema(Adapter(document), schema);
    }

    bool validate(const json& value, valijson::ValidationResults* results) {
        return valijson::ValidationVisitor<Adapter>(Adapter(value), {"<root>"}, true, results, regexes)
            .validateSchema(schema);
    }

    valijson::Schema schema;
    /// The library's cache. It holds every pattern from the start, so validation only reads it.
    std::unordered_map<std::string, std::regex> regexes;
    bool matches_names = false;
};

JsonSchema::JsonSchema(std::string_view text) : compiled_(std::make_unique<Compiled>()) {
    if (text.size() > max_schema_size) throw std::invalid_argument("invalid schema: it is larger than 1 MiB");
    json document = parse(text, measure(text));
    try {
        on_large_stack([&] { compiled_->compile(document); });
    } catch (const json::exception& error) {
        throw std::invalid_argument(std::string("invalid schema: ") + error.what());
    } catch (const std::runtime_error& error) {
        throw std::invalid_argument(std::string("invalid schema: ") + error.what());
    }
}

JsonSchema::~JsonSchema() = default;

std::optional<std::string> JsonSchema::check(std::string_view payload) const {
    const Shape shape = measure(payload);
    if (compiled_->matches_names && shape.longest_name > max_matched_name)
        return "patternProperties: a name is longer than " + std::to_string(max_matched_name) + " bytes";
    std::optional<std::string> failure;
    const auto work = [&] {
        const json value = parse(payload, shape);
        if (compiled_->validate(value, nullptr)) return;
        valijson::ValidationResults results;
        compiled_->validate(value, &results);
        failure = describe(results);
    };
    try {
        if (shape.depth <= shallow_depth && compiled_->regexes.empty())
            work();
        else
            on_large_stack(work);
    } catch (const std::bad_alloc&) {
        throw;
    } catch (const std::exception& error) {
        failure = error.what();
    }
    return failure;
}

}  // namespace purlin::channel
