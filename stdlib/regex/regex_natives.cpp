#include "stdlib/regex/regex_natives.hpp"
#include "stdlib/natives/arguments.hpp"
#include "stdlib/regex/matcher.hpp"
#include "stdlib/regex/pattern_cache.hpp"
#include "stdlib/regex/stored_pattern.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
namespace {

using namespace regex;

/// A longer subject is matched off the scheduler.
constexpr size_t max_brief_subject = size_t{64} << 10;

/// Iodata, or with `unicode` character data, as one binary.
std::optional<Binary> flatten(Process& self, Term data, bool unicode) {
    Heap& heap = self.heap();
    if (data.is_binary()) return Binary(heap, data);
    if (unicode) {
        const Term text = characters_to_utf8(heap, data);
        return text.is_none() ? std::nullopt : std::optional(Binary(heap, text));
    }
    const auto size = iodata_size(data);
    if (!size) return std::nullopt;
    const auto [binary, bytes] = heap.allocate_binary(*size);
    write_iodata(data, bytes);
    return Binary(heap, binary);
}

std::optional<Source> plain_source(Process& self, Term pattern, const Options& options) {
    const auto text = flatten(self, pattern, (options.compile_flags & PCRE2_UTF) != 0);
    if (!text) return std::nullopt;
    return Source{text->text(), options.applied_to({.flags = options.compile_flags})};
}

Pattern::Compiled compiled(Process& self, Source source, size_t work = 0) {
    return self.runtime().service<PatternCache>().get(source.text, source.syntax, work);
}

Term describe(Heap& heap, const CompileError& error) {
    return heap.make_tuple(heap.make_string(error.message), Term::small(error.offset));
}

Result compile_term(Process& self, Term text, Term option_list, bool may_export) {
    const Dialect dialect = dialect_of(self.runtime());
    const auto options = Options::parse(option_list, dialect);
    if (!options || options->has_run_option) return badarg().because("badopt"_atom);
    auto source = plain_source(self, text, *options);
    if (!source) return badarg();
    if (options->anchored) source->syntax.flags |= PCRE2_ANCHORED;
    const auto pattern = compiled(self, *source);
    Heap& heap = self.heap();
    if (!pattern) return heap.make_tuple(atom::error, describe(heap, pattern.error()));
    return heap.make_tuple(atom::ok, options->exports && may_export
                                         ? export_pattern(heap, source->text, option_list)
                                         : store(heap, **pattern, *source, dialect));
}

Result compile_with(Process& self, Term text, Term options) {
    return compile_term(self, text, options, true);
}

Result import_pattern(Process& self, Term exported) {
    if (!is_exported_pattern(self.heap(), exported)) return badarg();
    const Result outcome = compile_term(self, Tuple(exported)[2], Tuple(exported)[3], false);
    if (!outcome.is_ok()) return outcome;
    return Tuple(outcome.value)[0] == atom::ok ? Tuple(outcome.value)[1] : badarg();
}

Result compile(Process& self, Term text) { return compile_with(self, text, Term::nil()); }

Result conclude(Heap& heap, const Options& options, std::expected<Term, int> outcome) {
    if (outcome) return *outcome;
    if (outcome.error() == PCRE2_ERROR_NOMEMORY) return raise(atom::system_limit);
    const bool is_too_long = outcome.error() == PCRE2_ERROR_MATCHLIMIT;
    const bool is_too_deep =
        outcome.error() == PCRE2_ERROR_DEPTHLIMIT || outcome.error() == PCRE2_ERROR_HEAPLIMIT;
    if (!is_too_long && !is_too_deep) return badarg();
    if (!options.report_errors) return "nomatch"_atom;
    return heap.make_tuple(atom::error, is_too_long ? "match_limit"_atom : "match_limit_recursion"_atom);
}

Result match(Process& self, const Ref<Pattern>& pattern, Binary subject, const Options& options) {
    Matcher matcher(self.heap(), *pattern, subject, options);
    if (!matcher.choose_groups()) return badarg();
    const size_t length = subject.size() - std::min(options.offset, subject.size());
    if (length <= max_brief_subject) {
        self.consume(4 + length / WorkMeter::bytes_per_unit / WorkMeter::units_per_reduction);
        const auto outcome = matcher.run(Matcher::Effort::brief);
        if (outcome || outcome.error() != PCRE2_ERROR_MATCHLIMIT)
            return conclude(self.heap(), options, outcome);
    }
    return run_computing(self, [&self, pattern, subject, options] {
        return guard_memory([&] {
            Matcher patient(self.heap(), *pattern, subject, options);
            patient.choose_groups();
            return conclude(self.heap(), options, patient.run(Matcher::Effort::full));
        });
    });
}

/// With PCRE 8, OTP ends a process that gives an offset past the subject's end, whatever handlers it has.
Result fail_beyond_catching(Process& caller, Term arguments) {
    // Deferred, because the whole trace can be read from the stack only when the process is not running.
    caller.defer().resume([kept = OwnedTerm(arguments)](Process& self) -> Result {
        Heap& heap = self.heap();
        const Exception failure{.kind = atom::error,
                                .reason = "internal_error"_atom,
                                .first_frame = describe_native_failure(heap, {"re"_atom, "run"_atom, 3},
                                                                       kept.copy_to(heap), Term::none())};
        self.doom(
            heap.make_tuple(failure.reason, expand_trace(self, heap, capture_trace(self, heap, failure))));
        return {Status::pause, atom::error};
    });
    return suspended();
}

Result run_with(Process& self, Term data, Term expression, Term option_list) {
    const Dialect dialect = dialect_of(self.runtime());
    const auto options = Options::parse(option_list, dialect);
    if (!options || options->exports) return badarg().because("badopt"_atom);
    Heap& heap = self.heap();
    auto source = stored_source(heap, expression);
    const bool is_stored = source.has_value();
    if (is_stored && options->compile_flags != 0) return badarg();
    if (is_stored && dialect == Dialect::pcre2 && options->applied_to(source->syntax) != source->syntax)
        return badarg();
    if (!is_stored) source = plain_source(self, expression, *options);
    if (!source) return badarg();

    const size_t work = data.is_binary() ? Bitstring(data).byte_size() : 0;
    const auto pattern = compiled(self, {source->text, options->applied_to(source->syntax)}, work);
    if (!pattern && options->report_errors && !is_stored)
        return heap.make_tuple(atom::error, heap.make_tuple("compile"_atom, describe(heap, pattern.error())));
    const auto subject = pattern ? flatten(self, data, (*pattern)->is_utf8()) : std::nullopt;
    if (!subject) return badarg();
    if (options->offset > subject->size() && !options->global)
        return dialect == Dialect::pcre2
                   ? badarg()
                   : fail_beyond_catching(self, heap.make_list({data, expression, option_list}));
    return match(self, *pattern, *subject, *options);
}

Result run(Process& self, Term data, Term expression) {
    return run_with(self, data, expression, Term::nil());
}

Result internal_run(Process& self, Term data, Term expression, Term options, bool /*is_first*/) {
    return run_with(self, data, expression, options);
}

Result inspect(Process& self, Term stored, Term item) {
    const auto source = stored_source(self.heap(), stored);
    if (!source || item != "namelist"_atom) return badarg();
    const auto pattern = compiled(self, *source);
    if (!pattern) return badarg();
    ListBuilder names(self.heap());
    std::string_view previous;
    for (const auto& group : (*pattern)->named_groups())
        if (std::exchange(previous, group.name) != group.name)
            names.push_back(self.heap().make_binary(group.name));
    return self.heap().make_tuple(item, names.finish());
}

Term version(Process& self) {
    std::array<char, 64> text{};
    pcre2_config(PCRE2_CONFIG_VERSION, text.data());
    return self.heap().make_binary(std::string_view(text.data()));
}

}  // namespace

void register_regex_natives(NativeTable& table) {
    table.add<compile>("re", "compile");
    table.add<compile_with>("re", "compile");
    table.add<run>("re", "run");
    table.add<run_with>("re", "run");
    table.add<internal_run>("re", "internal_run");
    table.add<import_pattern>("re", "import").since(28);
    table.add<inspect>("re", "inspect");
    table.add<version>("re", "version");
}

}  // namespace purlin::stdlib
