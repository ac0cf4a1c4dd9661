// Which specialised handler runs an instruction.

#include "vm/interpreter/entry_points.hpp"
#include "vm/interpreter/quick_ops.hpp"

namespace purlin::vm {
namespace {

using namespace quick;
using enum Operand::Kind;

/// Each calls `choose` with an operand's kind as its template argument.
template <typename Choose>
Handler by_destination(Operand operand, Choose choose) {
    return operand.is(x) ? choose.template operator()<x>() : choose.template operator()<y>();
}
template <typename Choose>
Handler by_source(Operand operand, Choose choose) {
    return operand.is(constant) ? choose.template operator()<constant>() : by_destination(operand, choose);
}

template <template <OperandKind, OperandKind> typename Quick>
Handler for_transfer(const Instruction& in) {
    return by_source(in.a, [&]<OperandKind A> {
        return by_destination(in.c, []<OperandKind C> -> Handler { return handle<Quick<A, C>>; });
    });
}

template <template <Op, OperandKind, OperandKind> typename Quick, Op Operation>
Handler for_binary(const Instruction& in) {
    constexpr Handler fallback = is_bif(Operation) ? interpret_bif : interpret_comparison;
    if (in.a.is(x) && in.b.is(x)) return handle<Quick<Operation, x, x>, fallback>;
    if (in.a.is(x) && in.b.is(constant)) return handle<Quick<Operation, x, constant>, fallback>;
    return handle<Quick<Operation, any_kind, any_kind>, fallback>;
}

template <bool Wanted>
Handler for_exact(const Instruction& in) {
    if (!in.b.is(constant) || !in.constant(in.b).is_word_comparable())
        return for_binary<Compare, Wanted ? Op::is_exact : Op::is_not_exact>(in);
    return by_source(in.a, []<OperandKind A> -> Handler { return handle<IsWord<Wanted, A>>; });
}

template <size_t... Tests>
Handler for_type_test(const Instruction& in, std::index_sequence<Tests...> /*all*/) {
    constexpr Handler of_x[] = {handle<IsType<static_cast<TypeTest>(Tests), x>>...};
    constexpr Handler of_any[] = {handle<IsType<static_cast<TypeTest>(Tests), any_kind>>...};
    return (in.a.is(x) ? of_x : of_any)[in.n()];
}

template <Op Test>
Handler for_length(const Instruction& in) {
    return in.has_label() ? handle<MatchLength<Test>> : interpret_bif;
}

template <bool ByHeader>
Handler for_select(const Instruction& in) {
    return in.table().count > SelectTable::max_linear ? handle<Select<ByHeader, true>>
                                                      : handle<Select<ByHeader, false>>;
}

}  // namespace

Handler choose_handler(const Instruction& in) {
    switch (in.op) {
        case Op::move: return for_transfer<Move>(in);
        case Op::swap: return for_transfer<Swap>(in);
        case Op::get_field: return for_transfer<GetField>(in);
        case Op::set_field: return handle<SetField>;
        case Op::kill: return handle<Kill>;
        case Op::get_list:
            if (!in.a.is(x)) return handle<GetList<any_kind, any_kind, any_kind>>;
            return by_destination(in.b, [&]<OperandKind B> {
                return by_destination(in.c,
                                      []<OperandKind C> -> Handler { return handle<GetList<x, B, C>>; });
            });
        case Op::put_list:
            return by_source(in.a, [&]<OperandKind A> {
                return by_source(in.b, []<OperandKind B> -> Handler { return handle<PutList<A, B>>; });
            });
        case Op::put_object: return handle<PutObject>;
        case Op::update_tuple: return handle<UpdateTuple>;
        case Op::allocate: return handle<Allocate>;
        case Op::deallocate: return handle<Deallocate>;
        case Op::is_type: return for_type_test(in, std::make_index_sequence<type_test_count>());
        case Op::has_header:
            return by_source(in.a, []<OperandKind A> -> Handler { return handle<HasHeader<A, false>>; });
        case Op::is_tagged_tuple:
            return by_source(in.a, []<OperandKind A> -> Handler { return handle<HasHeader<A, true>>; });
        case Op::is_less: return for_binary<Compare, Op::is_less>(in);
        case Op::is_not_less: return for_binary<Compare, Op::is_not_less>(in);
        case Op::is_equal: return for_binary<Compare, Op::is_equal>(in);
        case Op::is_not_equal: return for_binary<Compare, Op::is_not_equal>(in);
        case Op::is_exact: return for_exact<true>(in);
        case Op::is_not_exact: return for_exact<false>(in);
        case Op::select_value: return for_select<false>(in);
        case Op::select_header: return for_select<true>(in);
        case Op::jump: return handle<Jump>;
        case Op::call: return handle<Call<false>>;
        case Op::tail_call: return handle<Call<true>>;
        case Op::call_export: return handle<CallExport<false>>;
        case Op::tail_call_export: return handle<CallExport<true>>;
        case Op::call_fun: return handle<CallFun<false>, interpret_dynamic_call>;
        case Op::tail_call_fun: return handle<CallFun<true>, interpret_dynamic_call>;
        case Op::call_native: return interpret_native_call;
        case Op::resume: return interpret_resume;
        case Op::return_: return handle<Return>;
        case Op::peek_message: return interpret_peek;
        case Op::add: return for_binary<Arithmetic, Op::add>(in);
        case Op::subtract: return for_binary<Arithmetic, Op::subtract>(in);
        case Op::multiply: return for_binary<Arithmetic, Op::multiply>(in);
        case Op::int_divide: return for_binary<Arithmetic, Op::int_divide>(in);
        case Op::remainder: return for_binary<Arithmetic, Op::remainder>(in);
        case Op::bit_and: return for_binary<Arithmetic, Op::bit_and>(in);
        case Op::bit_or: return for_binary<Arithmetic, Op::bit_or>(in);
        case Op::bit_xor: return for_binary<Arithmetic, Op::bit_xor>(in);
        case Op::shift_left: return for_binary<Arithmetic, Op::shift_left>(in);
        case Op::shift_right: return for_binary<Arithmetic, Op::shift_right>(in);
        case Op::element: return handle<Element, interpret_bif>;
        case Op::self: return handle<Self>;
        case Op::map_get: return handle<MapGet, search_map>;
        case Op::start_match: return handle<StartMatch, interpret_bif>;
        case Op::get_position: return handle<GetPosition>;
        case Op::match_integer:
            return in.constant(in.b) == FixedField{8}.pack() ? handle<MatchByte<false>, interpret_bif>
                                                             : interpret_bif;
        case Op::match_literal:
            return FixedField::unpack(in.constant(in.b)).bits == 8 && in.has_label()
                       ? handle<MatchByte<true>, interpret_bif>
                       : interpret_bif;
        case Op::match_ensure: return for_length<Op::match_ensure>(in);
        case Op::match_size: return for_length<Op::match_size>(in);
        case Op::match_skip: return for_length<Op::match_skip>(in);
        case Op::set_position: return handle<SetPosition>;
        case Op::apply:
        case Op::tail_apply: return interpret_dynamic_call;
        case Op::wait:
        case Op::wait_timeout: return interpret_wait;
        case Op::function_start:
        case Op::fail: return interpret_failure;
        case Op::bif:
        case Op::divide:
        case Op::bit_not:
        case Op::negate:
        case Op::abs:
        case Op::to_float:
        case Op::square_root:
        case Op::boolean_and:
        case Op::boolean_or:
        case Op::boolean_not:
        case Op::set_element:
        case Op::head:
        case Op::tail:
        case Op::tuple_size:
        case Op::byte_size:
        case Op::bit_size:
        case Op::has_arity:
        case Op::map_put:
        case Op::match_segment:
        case Op::match_utf8:
        case Op::match_tail:
        case Op::build_binary: return interpret_bif;
    }
    std::unreachable();
}

}  // namespace purlin::vm
