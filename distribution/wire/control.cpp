#include "distribution/wire/control.hpp"

#include "distribution/wire/framing.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/list.hpp"

namespace purlin::distribution {
namespace {

using vm::Term;
using vm::operator""_atom;

/// One form of control message: a tuple of the opcode and then the fields that `layout` lists.
///
///     f from, a pid      t to, a pid       r ref, a reference   v value       _ unused      k token
///     F from, or a name  T to, or a name   i ref, an integer    p value, a pid or an atom
///     n to, a name       a to, an alias    l leader             m function    o options   b option bits
///     x signal flags     A to, of any kind
struct Form {
    uint8_t opcode;
    Action action;
    std::string_view layout;
    bool value_follows = false;
    Flags needs = 0;
};

/// For each Action the forms that we send come first, the best foremost.
constexpr Form forms[] = {
    {22, Action::message, "ft", true, flag::send_sender},
    {37, Action::message, "xfa", true, flag::flagged_signals},
    {33, Action::message, "fa", true, flag::alias},
    {6, Action::message, "f_n", true},
    {2, Action::message, "_t", true},
    {19, Action::monitor, "fTr", false, flag::monitor},
    {20, Action::demonitor, "fTr", false, flag::monitor},
    {28, Action::down, "Ftr", true, flag::exit_payload},
    {21, Action::down, "Ftrv"},
    {1, Action::link, "ft"},
    {35, Action::unlink, "ift", false, flag::unlink_id},
    {4, Action::unlink, "ft"},
    {36, Action::unlink_ack, "ift", false, flag::unlink_id},
    {24, Action::link_exit, "ft", true, flag::exit_payload},
    {3, Action::link_exit, "ftv"},
    {26, Action::exit, "ft", true, flag::exit_payload},
    {8, Action::exit, "ftv"},
    {37, Action::exit, "xfa", true, flag::flagged_signals},
    {7, Action::group_leader, "ft"},
    {29, Action::spawn_request, "rflmo", true, flag::spawn},
    {31, Action::spawn_reply, "rtbp", false, flag::spawn},
    {23, Action::message, "ftk", true, flag::send_sender},
    {37, Action::message, "xfak", true, flag::flagged_signals},
    {34, Action::message, "fak", true, flag::alias},
    {16, Action::message, "f_nk", true},
    {12, Action::message, "_tk", true},
    {25, Action::link_exit, "ftk", true, flag::exit_payload},
    {13, Action::link_exit, "ftkv"},
    {27, Action::exit, "ftk", true, flag::exit_payload},
    {18, Action::exit, "ftkv"},
    {30, Action::spawn_request, "rflmok", true, flag::spawn},
    {32, Action::spawn_reply, "rtbpk", false, flag::spawn},
    {37, Action::message, "xfA", true, flag::flagged_signals},
    {37, Action::message, "xfAk", true, flag::flagged_signals},
    {5, Action::nothing, ""},
};
constexpr size_t longest_layout = 6;

namespace signal_flag {
constexpr int64_t priority = 1, token = 2, alias = 4, exit = 16;
}

/// The `x` field. We send forms that have one only to an alias, so that flag is always set.
Term signal_flags(const Control& control, const Form& form) {
    return Term::small(signal_flag::alias | (control.is_priority ? signal_flag::priority : 0) |
                       (form.layout.contains('k') ? signal_flag::token : 0) |
                       (control.action == Action::exit ? signal_flag::exit : 0));
}

constexpr Term Control::* field_of(char letter) {
    switch (letter) {
        case 'f':
        case 'F': return &Control::from;
        case 't':
        case 'T':
        case 'n':
        case 'A':
        case 'a': return &Control::to;
        case 'r':
        case 'i': return &Control::ref;
        case 'v':
        case 'p': return &Control::value;
        case 'l': return &Control::leader;
        case 'm': return &Control::function;
        case 'o':
        case 'b': return &Control::options;
        case 'k': return &Control::token;
        default: return nullptr;
    }
}

bool is_function_name(Term term) {
    if (!term.is_tuple(3)) return false;
    const vm::Tuple name(term);
    return name[0].is_atom() && name[1].is_atom() && name[2].is_small();
}

bool fits(char letter, Term term) {
    switch (letter) {
        case 'f':
        case 't':
        case 'l': return term.is_pid();
        case 'F':
        case 'T':
        case 'p': return term.is_pid() || term.is_atom();
        case 'n': return term.is_atom();
        case 'a':
        case 'r': return term.is_ref();
        case 'i': return term.is_integer();
        case 'A': return term.is_pid() || term.is_atom() || term.is_ref();
        case 'x':
        case 'b': return term.is_small();
        case 'm': return is_function_name(term);
        case 'o': return vm::list_length(term).has_value();
        default: return true;
    }
}

const Form* form_for(const Control& control, Flags flags) {
    const auto fits_control = [&](char letter) {
        return !field_of(letter) || fits(letter, control.*field_of(letter));
    };
    const bool sends_token = !control.token.is_none() && (flags & flag::big_trace_labels) != 0;
    for (const Form& form : forms)
        if (form.action == control.action && (form.needs & ~flags) == 0 &&
            (!sends_token || form.layout.contains('k')) && std::ranges::all_of(form.layout, fits_control))
            return &form;
    return nullptr;
}

}  // namespace

bool encode_control(vm::Runtime& runtime, const Control& control, Flags flags, Rope& body,
                    vm::WorkMeter* meter) {
    const Form* form = form_for(control, flags);
    if (!form) return false;
    std::array<Term, 2 + longest_layout> words{
        Term::from_raw(vm::make_header(vm::Kind::tuple, 1 + form->layout.size())), Term::small(form->opcode)};
    std::ranges::transform(form->layout, words.begin() + 2, [&](char letter) {
        if (letter == 'x') return signal_flags(control, *form);
        return letter == '_' ? ""_atom : control.*field_of(letter);
    });
    const Term tuple = Term::boxed_at(words.data());

    const vm::EncodeOptions options{.version_byte = !uses_headers(flags), .utf8_atoms = true, .meter = meter};
    vm::encode_external(runtime, tuple, body.bytes, options, &body.splices);
    if (form->value_follows) vm::encode_external(runtime, control.value, body.bytes, options, &body.splices);
    if (body.size() > framing::max_message_bytes) throw std::bad_alloc();
    return true;
}

Control decode_control(vm::Runtime& runtime, vm::Heap& heap, const WireMessage& message, Payload payload) {
    const vm::DecodeOptions options{.version_byte = message.has_version_bytes,
                                    .source = message.source,
                                    .atom_cache = message.cached_atoms};
    Bytes rest = message.terms;
    const auto next_term = [&] {
        const auto decoded = vm::decode_external(runtime, heap, rest, options);
        if (!decoded) throw ProtocolError{"bad_term"};
        rest = rest.subspan(decoded->bytes_used);
        return decoded->term;
    };

    const Term term = next_term();
    if (!term.is_tuple()) throw ProtocolError{"bad_control_message"};
    const vm::Tuple tuple(term);
    const Form* form = std::ranges::find_if(forms, [&](const Form& candidate) {
        return tuple.size() == 1 + candidate.layout.size() && tuple[0] == Term::small(candidate.opcode) &&
               std::ranges::equal(candidate.layout, tuple.elements().subspan(1), fits);
    });
    if (form == std::end(forms)) throw ProtocolError{"bad_control_message"};

    Control control{form->action};
    for (size_t i = 0; i < form->layout.size(); ++i) {
        if (const auto field = field_of(form->layout[i])) control.*field = tuple[i + 1];
    }
    if (form->layout.starts_with('x')) {
        control.is_priority = (tuple[1].small_value() & signal_flag::priority) != 0;
        control.action = (tuple[1].small_value() & signal_flag::exit) != 0 ? Action::exit : Action::message;
    }
    if (!vm::TraceToken::is_valid(control.token)) control.token = Term::none();
    if (form->value_follows && payload == Payload::decode) control.value = next_term();
    return control;
}

}  // namespace purlin::distribution
