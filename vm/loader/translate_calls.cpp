// Calls, funs, and the built-in functions that are instructions.

#include "vm/code/code_table.hpp"
#include "vm/loader/translation.hpp"
#include "vm/semantics/operators.hpp"
#include "vm/support/features.hpp"

namespace purlin::vm {
namespace {

struct ShortCut {
    Mfa mfa;
    Op op;
};

/// The instruction for a native that never suspends its caller; Op::bif if it has no short cut.
Op op_for(const Mfa& mfa) {
    const auto erlang = [](std::string_view name, uint32_t arity, Op op) {
        return ShortCut{{atom::erlang, intern(name), arity}, op};
    };
    static const ShortCut short_cuts[] = {
        erlang("+", 2, Op::add),
        erlang("-", 2, Op::subtract),
        erlang("*", 2, Op::multiply),
        erlang("/", 2, Op::divide),
        erlang("div", 2, Op::int_divide),
        erlang("rem", 2, Op::remainder),
        erlang("band", 2, Op::bit_and),
        erlang("bor", 2, Op::bit_or),
        erlang("bxor", 2, Op::bit_xor),
        erlang("bsl", 2, Op::shift_left),
        erlang("bsr", 2, Op::shift_right),
        erlang("bnot", 1, Op::bit_not),
        erlang("-", 1, Op::negate),
        erlang("abs", 1, Op::abs),
        erlang("float", 1, Op::to_float),
        erlang("and", 2, Op::boolean_and),
        erlang("or", 2, Op::boolean_or),
        erlang("not", 1, Op::boolean_not),
        erlang("element", 2, Op::element),
        erlang("setelement", 3, Op::set_element),
        erlang("hd", 1, Op::head),
        erlang("tl", 1, Op::tail),
        erlang("tuple_size", 1, Op::tuple_size),
        erlang("byte_size", 1, Op::byte_size),
        erlang("bit_size", 1, Op::bit_size),
        erlang("self", 0, Op::self),
        erlang("map_get", 2, Op::map_get),
        {{"maps"_atom, "get"_atom, 2}, Op::map_get},
        {{"math"_atom, "sqrt"_atom, 1}, Op::square_root},
    };
    for (const ShortCut& short_cut : short_cuts) {
        if (short_cut.mfa == mfa) return short_cut.op;
    }
    return Op::bif;
}

bool never_returns(const Mfa& mfa) {
    return mfa.module == atom::erlang &&
           (mfa.name == atom::error || mfa.name == "nif_error"_atom || mfa.name == atom::throw_ ||
            (mfa.name == atom::exit && mfa.arity == 1));
}

}  // namespace

const Native& Translation::required_native(Term name, uint32_t count) const {
    const Native* native = code_.exports.find_native(atom::erlang, name, count);
    if (!native)
        throw BadBeam("it uses the guard " + std::string(atom_text(name)) + "/" + std::to_string(count) +
                      ", which OTP " + std::to_string(code_.release.number) +
                      " does not have; run it on the release that compiled it");
    return *native;
}

void Translation::call(Op op, Operand callee, uint8_t count, Operand d) {
    out_.emit({.op = op, .a = callee, .d = d, .n = count});
    if (!is_tail_call(op)) out_.emit({.op = Op::resume});
}

void Translation::call_native(const Native& native) {
    const Op op = op_for(native.mfa);
    if (op == Op::bif) {
        call(Op::call_native, {}, static_cast<uint8_t>(native.mfa.arity), out_.address(&native));
        return;
    }
    const Operand arguments[] = {Operand::x(0), Operand::x(1), Operand::x(2)};
    emit_bif(op, native, Assembler::no_label, std::span(arguments, native.mfa.arity), Operand::x(0));
}

/// A native is called with the frame still there even in tail position, so that its errors show the caller.
void Translation::end_with_native(const Native& native, const BeamOperand* frame, bool is_tail) {
    call_native(native);
    if (never_returns(native.mfa)) {
        // The compiler knows it too, and may have left the frame's size or the next instruction undefined.
        fail(Failure::damaged_code);
        return;
    }
    if (frame) deallocate(*frame);
    if (is_tail) out_.emit({.op = Op::return_});
}

void Translation::call_local(const BeamInstruction& in, const BeamOperand* frame, bool is_tail) {
    const Function* callee = module_.function_at(in[1].index());
    if (!callee || callee->mfa.arity != in[0].value) damaged("a call does not match any function");
    if (const Native* native = code_.exports.find_native(module_.name, callee->mfa.name, callee->mfa.arity)) {
        end_with_native(*native, frame, is_tail);
        return;
    }
    if (frame) deallocate(*frame);
    call(is_tail ? Op::tail_call : Op::call, out_.address(callee), arity(in[0]));
}

void Translation::call_import(const BeamInstruction& in, const BeamOperand* frame, bool is_tail) {
    const Mfa& mfa = module_.imports[in[1].index()];
    if (mfa.arity != in[0].value) damaged("a call has the wrong number of arguments");
    if (module_.expects_natives && mfa.module == atom::erlang && mfa.name == "nif_error"_atom) {
        fail(Failure::not_implemented);
        return;
    }
    const Export& callee = code_.exports.intern(mfa);
    if (callee.native) {
        end_with_native(*callee.native, frame, is_tail);
        return;
    }
    if (frame) deallocate(*frame);
    call(is_tail ? Op::tail_call_export : Op::call_export, out_.address(&callee), arity(in[0]));
}

/// Bytecode has no tail call of a fun, only a call with nothing left to do after it.
void Translation::call_fun(Operand fun, uint8_t count) {
    if (!peek() || next_.op != BeamOp::deallocate) {
        call(Op::call_fun, fun, count, out_.address(nullptr));
        return;
    }
    const BeamOperand frame = next_[0];
    take();
    if (!peek() || next_.op != BeamOp::return_) {
        call(Op::call_fun, fun, count, out_.address(nullptr));
        deallocate(frame);
        return;
    }
    take();
    if (fun.is(Operand::Kind::y)) move(std::exchange(fun, Operand::x(count)), Operand::x(count));
    deallocate(frame);
    call(Op::tail_call_fun, fun, count, out_.address(nullptr));
}

void Translation::make_fun(BeamOperand lambda, std::vector<Operand> captured, Operand to) {
    const FunEntry* entry = module_.lambdas[lambda.index()].entry;
    if (captured.size() != entry->captured_count) damaged("a fun captures the wrong number of values");
    captured.insert(captured.begin(), out_.address(entry));
    put_object(Kind::fun, captured, to);
}

bool Translation::translate_call(const BeamInstruction& in) {
    switch (in.op) {
        case BeamOp::return_: out_.emit({.op = Op::return_}); break;
        case BeamOp::call: call_local(in, nullptr, false); break;
        case BeamOp::call_last: call_local(in, &in[2], true); break;
        case BeamOp::call_only: call_local(in, nullptr, true); break;
        case BeamOp::call_ext: call_import(in, nullptr, false); break;
        case BeamOp::call_ext_last: call_import(in, &in[2], true); break;
        case BeamOp::call_ext_only: call_import(in, nullptr, true); break;
        case BeamOp::send: call_native(required_native("send"_atom, 2)); break;
        case BeamOp::call_fun: call_fun(Operand::x(arity(in[0])), arity(in[0])); break;
        case BeamOp::call_fun2: call_fun(source(in[2]), arity(in[1])); break;
        case BeamOp::apply: call(Op::apply, {}, arity(in[0])); break;
        case BeamOp::apply_last:
            deallocate(in[1]);
            call(Op::tail_apply, {}, arity(in[0]));
            break;
        case BeamOp::make_fun3: make_fun(in[0], sources(in.list), destination(in[1])); break;
        case BeamOp::make_fun2: {
            std::vector<Operand> captured(module_.lambdas[in[0].index()].entry->captured_count);
            for (size_t i = 0; i < captured.size(); ++i) captured[i] = Operand::x(i);
            make_fun(in[0], std::move(captured), Operand::x(0));
            break;
        }
        default: return false;
    }
    return true;
}

void Translation::branch_to_boolean(Operand to, FunctionRef<void(Label)> tests) {
    const Label otherwise = out_.new_label();
    const Label done = out_.new_label();
    tests(otherwise);
    move(out_.constant(atom::true_), to);
    out_.emit({.op = Op::jump, .label = done});
    out_.bind(otherwise);
    move(out_.constant(atom::false_), to);
    out_.bind(done);
}

/// Turns min/2, max/2 and is_integer/3 into comparisons, for which every tier has short cuts.
bool Translation::choice_as_value(const Mfa& mfa, std::span<const Operand> arguments, Operand to) {
    const auto is_integer = [&](Operand bound) {
        return is_small(fact_of(bound)) ||
               (bound.is(Operand::Kind::constant) && out_.value_of(bound).is_integer());
    };
    if (mfa == Mfa{atom::erlang, "is_integer"_atom, 3} && is_integer(arguments[1]) &&
        is_integer(arguments[2])) {
        branch_to_boolean(to, [&](Label otherwise) {
            test(Op::is_type, otherwise, arguments[0], {}, TypeTest::integer);
            test(Op::is_not_less, otherwise, arguments[0], arguments[1]);
            test(Op::is_not_less, otherwise, arguments[2], arguments[0]);
        });
        return true;
    }
    const bool is_min = mfa == Mfa{atom::erlang, "min"_atom, 2};
    if (!is_min && mfa != Mfa{atom::erlang, "max"_atom, 2}) return false;
    const Label first = out_.new_label();
    const Label done = out_.new_label();
    test(Op::is_less, first, arguments[is_min ? 1 : 0], arguments[is_min ? 0 : 1]);
    move(arguments[1], to);
    out_.emit({.op = Op::jump, .label = done});
    out_.bind(first);
    move(arguments[0], to);
    out_.bind(done);
    return true;
}

/// Turns a comparison or type test that is used as a value into a branch.
bool Translation::test_as_value(const Mfa& mfa, Operands arguments, Operand to) {
    struct Test {
        Term name;
        Op op;
        bool is_swapped = false;
        TypeTest type = {};
    };
    const auto type = [](std::string_view name, TypeTest tested) {
        return Test{intern(name), Op::is_type, false, tested};
    };
    static const Test tests[] = {
        {"<"_atom, Op::is_less},
        {">"_atom, Op::is_less, true},
        {">="_atom, Op::is_not_less},
        {"=<"_atom, Op::is_not_less, true},
        {"=="_atom, Op::is_equal},
        {"/="_atom, Op::is_not_equal},
        {"=:="_atom, Op::is_exact},
        {"=/="_atom, Op::is_not_exact},
        type("is_atom", TypeTest::atom),
        type("is_list", TypeTest::list),
        type("is_integer", TypeTest::integer),
        type("is_tuple", TypeTest::tuple),
        type("is_map", TypeTest::map),
        type("is_binary", TypeTest::binary),
        type("is_record", TypeTest::record),
    };
    for (const Test& candidate : tests) {
        if (candidate.name != mfa.name || mfa.arity != (candidate.op == Op::is_type ? 1 : 2)) continue;
        Operand a = arguments.begin()[0];
        Operand b = mfa.arity == 2 ? arguments.begin()[1] : Operand();
        if (candidate.is_swapped) std::swap(a, b);
        branch_to_boolean(to, [&](Label otherwise) { test(candidate.op, otherwise, a, b, candidate.type); });
        return true;
    }
    return false;
}

void Translation::guard_bif(Label otherwise, BeamOperand import, Operands arguments, Operand to) {
    const Mfa& mfa = module_.imports[import.index()];
    if (mfa.module != atom::erlang || mfa.arity != arguments.size() || !semantics::is_guard_function(mfa))
        damaged("a guard calls a function that it may not");
    if (test_as_value(mfa, arguments, to) || choice_as_value(mfa, arguments, to)) return;
    // An earlier stock VM has an instruction for adding a constant to a register, whose errors show no
    // operator.
    const Op op = op_for(mfa);
    constexpr int64_t stock_small_limit = int64_t{1} << 59;
    const auto is_step = [&](size_t index) {
        if (code_.release.has(Feature::operator_frame_for_steps)) return false;
        const Operand operand = arguments.begin()[index];
        if (arguments.begin()[1 - index].is(Operand::Kind::constant)) return false;
        if (!operand.is(Operand::Kind::constant) || !out_.value_of(operand).is_small()) return false;
        const int64_t step = out_.value_of(operand).small_value();
        return step < stock_small_limit && step >= (op == Op::add ? -stock_small_limit : 0);
    };
    if (mfa.name == "+"_atom && mfa.arity == 1) {  // stock runs it as X + 0, so -0.0 loses its sign
        const Operands with_zero = {*arguments.begin(), small(0)};
        if (code_.release.has(Feature::operator_frame_for_steps))
            emit_bif(Op::add, required_native(mfa.name, 2), otherwise, with_zero, to);
        else
            emit<semantics::add>(Op::add, otherwise, with_zero, to);
    } else if (op == Op::add && (is_step(0) || is_step(1))) {
        emit<semantics::add>(op, otherwise, arguments, to);
    } else if (op == Op::subtract && is_step(1)) {
        emit<semantics::subtract>(op, otherwise, arguments, to);
    } else {
        emit_bif(op, required_native(mfa.name, mfa.arity), otherwise, arguments, to);
    }
}

bool Translation::translate_bif(const BeamInstruction& in) {
    constexpr Label raises = Assembler::no_label;
    const Label otherwise = in[0].index();
    const auto float_operands = [&] {
        out_.previous()->feedback = seen::float_ | seen::float_ << seen::second_operand;
    };
    const auto float_op = [&]<NativeFunction Meaning>(Op op) {
        emit<Meaning>(op, raises, {source(in[1]), source(in[2])}, destination(in[3]));
        float_operands();
    };
    switch (in.op) {
        case BeamOp::bif0: guard_bif(raises, in[0], {}, destination(in[1])); break;
        case BeamOp::bif1: guard_bif(otherwise, in[1], {source(in[2])}, destination(in[3])); break;
        case BeamOp::bif2:
            guard_bif(otherwise, in[1], {source(in[2]), source(in[3])}, destination(in[4]));
            break;
        case BeamOp::bif3:
            guard_bif(otherwise, in[1], {source(in[2]), source(in[3]), source(in[4])}, destination(in[5]));
            break;
        case BeamOp::gc_bif1: guard_bif(otherwise, in[2], {source(in[3])}, destination(in[4])); break;
        case BeamOp::gc_bif2:
            guard_bif(otherwise, in[2], {source(in[3]), source(in[4])}, destination(in[5]));
            break;
        case BeamOp::gc_bif3:
            guard_bif(otherwise, in[2], {source(in[3]), source(in[4]), source(in[5])}, destination(in[6]));
            break;
        case BeamOp::fconv:
            emit<semantics::convert_to_float>(Op::to_float, raises, {source(in[0])}, destination(in[1]));
            break;
        case BeamOp::fadd: float_op.operator()<semantics::add>(Op::add); break;
        case BeamOp::fsub: float_op.operator()<semantics::subtract>(Op::subtract); break;
        case BeamOp::fmul: float_op.operator()<semantics::multiply>(Op::multiply); break;
        case BeamOp::fdiv: float_op.operator()<semantics::divide>(Op::divide); break;
        case BeamOp::fnegate:
            if (code_.release.has(Feature::distinct_zeros)) {
                emit<semantics::negate>(Op::negate, raises, {source(in[1])}, destination(in[2]));
            } else {  // subtracting from zero never gives a negative one
                emit<semantics::subtract>(Op::subtract, raises,
                                          {out_.constant(Term::from_raw(flonum::encode(0))), source(in[1])},
                                          destination(in[2]));
            }
            float_operands();
            break;
        default: return false;
    }
    return true;
}

}  // namespace purlin::vm
