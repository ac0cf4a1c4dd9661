// Labels, tests, exceptions and receive.

#include "vm/code/code_table.hpp"
#include "vm/loader/translation.hpp"
#include "vm/semantics/operators.hpp"
#include "vm/semantics/raising.hpp"
#include "vm/semantics/receive.hpp"

namespace purlin::vm {
namespace {

std::optional<TypeTest> type_test_of(BeamOp op) {
    switch (op) {
        case BeamOp::is_nil: return TypeTest::nil;
        case BeamOp::is_nonempty_list: return TypeTest::cons;
        case BeamOp::is_list: return TypeTest::list;
        case BeamOp::is_atom: return TypeTest::atom;
        case BeamOp::is_boolean: return TypeTest::boolean;
        case BeamOp::is_integer: return TypeTest::integer;
        case BeamOp::is_float: return TypeTest::float_;
        case BeamOp::is_number: return TypeTest::number;
        case BeamOp::is_tuple: return TypeTest::tuple;
        case BeamOp::is_map: return TypeTest::map;
        case BeamOp::is_function: return TypeTest::fun;
        case BeamOp::is_binary: return TypeTest::binary;
        case BeamOp::is_bitstr: return TypeTest::bitstring;
        case BeamOp::is_pid: return TypeTest::pid;
        case BeamOp::is_port: return TypeTest::port;
        case BeamOp::is_reference: return TypeTest::ref;
        case BeamOp::is_any_native_record: return TypeTest::record;
        default: return std::nullopt;
    }
}

Assembler::Label required(Assembler::Label label) {
    if (label == Assembler::no_label) damaged("a jump has no label");
    return label;
}

}  // namespace

void Translation::test(Op op, Label otherwise, Operand a, Operand b, TypeTest type) {
    if ((op == Op::is_exact || op == Op::is_not_exact || op == Op::is_equal || op == Op::is_not_equal) &&
        a.is(Operand::Kind::constant))
        std::swap(a, b);
    if ((op == Op::is_equal || op == Op::is_not_equal) && b.is(Operand::Kind::constant)) {
        const Term constant = out_.value_of(b);
        if (constant.is_word_comparable() && !constant.is_small())
            op = op == Op::is_equal ? Op::is_exact : Op::is_not_exact;
    }
    // A test of the header covers the test for a tuple.
    const Assembler::Draft* previous = out_.previous();
    if ((op == Op::has_header || op == Op::select_header) && previous && previous->op == Op::is_type &&
        previous->n == static_cast<uint8_t>(TypeTest::tuple) && previous->a == a &&
        previous->label == otherwise) {
        out_.drop_previous();
        facts_.clear();  // which that test had established
    }
    Assembler::Draft draft{
        .op = op, .a = a, .b = b, .label = required(otherwise), .n = static_cast<uint8_t>(type)};
    add_facts(draft);
    out_.emit(draft);
}

void Translation::select(Op op, const BeamInstruction& in) {
    std::vector<Assembler::Case> cases;
    for (size_t i = 0; i + 1 < in.list.size(); i += 2) {
        if (!in.list[i + 1].is(BeamOperand::Tag::label)) damaged("a case has no label");
        const Label label = in.list[i + 1].index();
        const Term value = term_of(in.list[i]);
        if (op == Op::select_header)
            cases.push_back({make_header(Kind::tuple, bounded(in.list[i], Tuple::max_size).index()), label});
        else if (value.is_word_comparable())
            cases.push_back({value.raw(), label});
        else
            test(Op::is_not_exact, label, source(in[0]), out_.constant(value));
    }
    test(op, in[1].index(), source(in[0]), out_.table(cases));
}

bool Translation::translate_branch(const BeamInstruction& in) {
    const Label otherwise = in[0].index();
    const auto compare = [&](Op op) { test(op, otherwise, source(in[1]), source(in[2])); };
    const auto tuple_header = [&] {
        return out_.constant(
            Term::from_raw(make_header(Kind::tuple, bounded(in[2], Tuple::max_size).index())));
    };
    switch (in.op) {
        case BeamOp::is_lt: compare(Op::is_less); break;
        case BeamOp::is_ge: compare(Op::is_not_less); break;
        case BeamOp::is_eq: compare(Op::is_equal); break;
        case BeamOp::is_ne: compare(Op::is_not_equal); break;
        case BeamOp::is_eq_exact: compare(Op::is_exact); break;
        case BeamOp::is_ne_exact: compare(Op::is_not_exact); break;
        case BeamOp::test_arity: test(Op::has_header, otherwise, source(in[1]), tuple_header()); break;
        case BeamOp::is_tagged_tuple:
            if (in[2].value == 0) damaged("an empty tuple has no tag");
            test(Op::is_tagged_tuple, otherwise, source(in[1]), tuple_header());
            out_.previous()->d = source(in[3]);
            break;
        case BeamOp::is_function2:
            emit<semantics::has_arity>(Op::has_arity, required(otherwise), {source(in[1]), source(in[2])});
            break;
        case BeamOp::select_val: select(Op::select_value, in); break;
        case BeamOp::select_tuple_arity: select(Op::select_header, in); break;
        case BeamOp::jump: out_.emit({.op = Op::jump, .label = required(otherwise)}); break;
        default: {
            const std::optional<TypeTest> type = type_test_of(in.op);
            if (!type) return false;
            test(Op::is_type, otherwise, source(in[1]), {}, *type);
        }
    }
    return true;
}

void Translation::fail(Failure failure, Operand a, Operand b) {
    out_.emit({.op = Op::fail, .a = a, .b = b, .n = static_cast<uint8_t>(failure)});
}

// The compiler leaves out the wait of `after 0`, but that is what looks at messages still in the inbox.
void Translation::peek_message(Label exhausted, Operand to) {
    if (times_out_at_once(exhausted)) {
        const Label peek = out_.new_label();
        const Label wait = out_.new_label();
        out_.emit({.op = Op::jump, .label = peek});
        out_.bind(wait);
        out_.emit({.op = Op::wait_timeout, .a = small(0), .label = peek});
        out_.emit({.op = Op::jump, .label = std::exchange(exhausted, wait)});
        out_.bind(peek);
    }
    out_.emit({.op = Op::peek_message, .c = to, .label = exhausted});
}

// A receive without clauses waits at its own label, and reads its timeout again after each message. That may
// be in any X register, and goes to the one that such a wait keeps.
void Translation::wait_timeout(Label again, Operand timeout) {
    if (timeout.is(Operand::Kind::x) && out_.is_here(again)) {
        move(std::exchange(timeout, Operand::x(0)), Operand::x(0));
        out_.bind(again = out_.new_label());
    }
    out_.emit({.op = Op::wait_timeout, .a = timeout, .label = again});
}

bool Translation::times_out_at_once(Label label) const {
    BeamInstruction in;
    bool is_there = false;
    for (BeamReader reader = whole_function_; !reader.at_end();) {
        reader.read(in);
        if (in.op == BeamOp::label)
            is_there |= in[0].index() == label;
        else if (is_there && in.op != BeamOp::line)
            return in.op == BeamOp::timeout;
    }
    return false;
}

bool Translation::translate_control(const BeamInstruction& in) {
    constexpr Label raises = Assembler::no_label;
    const Operand x0 = Operand::x(0);
    switch (in.op) {
        case BeamOp::label: out_.bind(in[0].index()); break;
        case BeamOp::line:
            // The stock VM drops this line, so code after it that has none shows the one before.
            if (follows_move_to_x0_ && peek() &&
                (next_.op == BeamOp::call_ext_last || next_.op == BeamOp::call_ext_only) &&
                !code_.exports.intern(module_.imports[next_[1].index()]).native)
                break;
            out_.set_location(in[0].index() < module_.locations.size() ? in[0].index() : 0);
            break;
        case BeamOp::on_load:
        case BeamOp::nif_start:
        case BeamOp::executable_line:
        case BeamOp::debug_line:
        case BeamOp::fclearerror:
        case BeamOp::fcheckerror: break;

        case BeamOp::func_info: fail(Failure::function_clause); break;
        case BeamOp::badmatch: fail(Failure::badmatch, source(in[0])); break;
        case BeamOp::case_end: fail(Failure::case_clause, source(in[0])); break;
        case BeamOp::try_case_end: fail(Failure::try_clause, source(in[0])); break;
        case BeamOp::badrecord: fail(Failure::badrecord, source(in[0])); break;
        case BeamOp::if_end: fail(Failure::if_clause); break;
        case BeamOp::raise: fail(Failure::reraise, source(in[0]), source(in[1])); break;
        case BeamOp::raw_raise:
            emit<semantics::raise_with_raw_trace>(Op::bif, raises, {x0, Operand::x(1), Operand::x(2)}, x0);
            break;
        case BeamOp::build_stacktrace: emit<semantics::build_stack_trace>(Op::bif, raises, {x0}, x0); break;
        case BeamOp::try_:
        case BeamOp::catch_:
            move(out_.catcher(in[1].index(), in.op == BeamOp::catch_), destination(in[0]));
            break;
        case BeamOp::try_end:
        case BeamOp::try_case:
        case BeamOp::catch_end:
        case BeamOp::recv_marker_reserve:
            if (in.op == BeamOp::recv_marker_reserve) emit<semantics::set_mark>(Op::bif, raises, Operands{});
            move(out_.constant(Term::nil()), destination(in[0]));
            break;

        case BeamOp::loop_rec: peek_message(required(in[0].index()), destination(in[1])); break;
        case BeamOp::loop_rec_end:
            emit<semantics::skip_message>(Op::bif, raises, Operands{});
            out_.emit({.op = Op::jump, .label = required(in[0].index())});
            break;
        case BeamOp::remove_message: emit<semantics::remove_message>(Op::bif, raises, Operands{}); break;
        case BeamOp::timeout: emit<semantics::end_receive>(Op::bif, raises, Operands{}); break;
        case BeamOp::wait: out_.emit({.op = Op::wait, .label = required(in[0].index())}); break;
        case BeamOp::wait_timeout: wait_timeout(required(in[0].index()), source(in[1])); break;
        case BeamOp::recv_marker_bind: emit<semantics::bind_mark>(Op::bif, raises, {source(in[1])}); break;
        case BeamOp::recv_marker_use: emit<semantics::seek_mark>(Op::bif, raises, {source(in[0])}); break;
        // A stale mark does no harm, and the forms before OTP 24 only save time.
        case BeamOp::recv_marker_clear:
        case BeamOp::recv_mark:
        case BeamOp::recv_set: break;
        default: return false;
    }
    return true;
}

}  // namespace purlin::vm
