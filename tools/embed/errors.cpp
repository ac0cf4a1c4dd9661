#include "purlin/node.hpp"
#include "tools/embed/term_access.hpp"
#include "vm/term/print.hpp"

namespace purlin {
namespace {

std::string brief(const Term& term, size_t max_bytes) {
    return vm::to_string(TermAccess::borrow(term), max_bytes);
}

/// For {Module, Function, ArityOrArguments, Location}.
std::string describe_frame(const Term& frame) {
    constexpr size_t argument_bytes = 200;
    const bool has_arguments = frame[2].type() == Term::Type::list;
    std::string text = frame[0].to_string() + ":" + frame[1].to_string() + "/" +
                       (has_arguments ? std::to_string(frame[2].elements().size()) : frame[2].to_string());
    if (has_arguments) text += ", called with " + brief(frame[2], argument_bytes);
    std::string file;
    std::string line;
    for (const Term& item : frame[3].elements()) {
        if (item.is_record("file", 1)) file = item[1].text();
        if (item.is_record("line", 1)) line = item[1].to_string();
    }
    return line.empty() ? text : text + " (" + file + ":" + line + ")";
}

std::string describe(const Term& reason, const std::string& kind, const Term& stack) {
    constexpr size_t reason_bytes = 1000;
    std::string text = kind + ": " + brief(reason, reason_bytes);
    const char* lead = " in ";
    try {
        for (const Term& frame : stack.elements()) {
            if (frame[0].is_atom("purlin_host")) continue;
            text += std::exchange(lead, "\n  called from ") + describe_frame(frame);
        }
    } catch (
        const TermError&) {  // NOLINT(bugprone-empty-catch): a stack can be any term that its maker likes
    }
    return text;
}

}  // namespace

ErlangError::ErlangError(Term reason, std::string kind, Term stack)
    : runtime_error(describe(reason, kind, stack)),
      reason_(std::move(reason)),
      kind_(std::move(kind)),
      stack_(std::move(stack)) {}

NodeHalted::NodeHalted(int status)
    : runtime_error("the node has halted with status " + std::to_string(status)), status_(status) {}

}  // namespace purlin
