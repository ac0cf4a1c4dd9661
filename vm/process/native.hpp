#pragma once

#include <optional>
#include <string_view>
#include <tuple>
#include <vector>

#include "vm/code/native_list.hpp"
#include "vm/process/process.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/fun.hpp"
#include "vm/term/integer.hpp"
#include "vm/term/list.hpp"
#include "vm/term/map.hpp"
#include "vm/term/resource.hpp"

namespace purlin::vm {

struct Native;

/// As a native's parameter, a term that passes `Test`.
template <bool (Term::*Test)() const>
struct Checked : Term {
    explicit Checked(Term term) : Term(term) {}
};
using Atom = Checked<&Term::is_atom>;
using Integer = Checked<&Term::is_integer>;
using Pid = Checked<&Term::is_pid>;
using LocalPid = Checked<&Term::is_local_pid>;
using Reference = Checked<&Term::is_ref>;

/// How a native's parameter of type `T` is checked and converted. Specialise it to add a type.
template <typename T>
struct Parameter;

template <typename View, bool (Term::*Test)() const>
struct ViewParameter {
    static bool accepts(Term term) { return (term.*Test)(); }
    static View convert(Process& /*self*/, Term term) { return View(term); }
};
template <bool (Term::*Test)() const>
struct Parameter<Checked<Test>> : ViewParameter<Checked<Test>, Test> {};
template <>
struct Parameter<Tuple> : ViewParameter<Tuple, &Term::is_tuple> {};
template <>
struct Parameter<Map> : ViewParameter<Map, &Term::is_map> {};
template <>
struct Parameter<Fun> : ViewParameter<Fun, &Term::is_fun> {};
template <>
struct Parameter<Bitstring> : ViewParameter<Bitstring, &Term::is_bitstring> {};

template <>
struct Parameter<Term> {
    static bool accepts(Term /*term*/) { return true; }
    static Term convert(Process& /*self*/, Term term) { return term; }
};
template <>
struct Parameter<Binary> {
    static bool accepts(Term term) { return term.is_binary(); }
    static Binary convert(Process& self, Term term) { return {self.heap(), term}; }
};
template <>
struct Parameter<List> {
    static bool accepts(Term term) { return list_length(term).has_value(); }
    static List convert(Process& /*self*/, Term term) { return List(term); }
};
template <>
struct Parameter<bool> {
    static bool accepts(Term term) { return term.is_boolean(); }
    static bool convert(Process& /*self*/, Term term) { return term == atom::true_; }
};
template <>
struct Parameter<int64_t> {
    static bool accepts(Term term) { return term.is_small() || to_int64(term); }
    static int64_t convert(Process& /*self*/, Term term) {
        return term.is_small() ? term.small_value() : to_int64(term).value_or(0);
    }
};
/// A size or an index: a small integer that is not negative.
template <>
struct Parameter<size_t> {
    static bool accepts(Term term) { return term.is_small() && term.small_value() >= 0; }
    static size_t convert(Process& /*self*/, Term term) { return static_cast<size_t>(term.small_value()); }
};
template <std::derived_from<Resource> T>
struct Parameter<T&> {
    static bool accepts(Term term) { return resource_cast<T>(term) != nullptr; }
    static T& convert(Process& /*self*/, Term term) { return static_cast<T&>(*term.as<Handle>().target); }
};

/// Calls `work` on a pool thread while `self` waits. It may use the arguments and `self.heap()`, and of the
/// rest of `self` only `pid()` and `runtime()`.
Result run_blocking(Process& self, Callback<Result()> work);
/// The same, for work that keeps a core busy.
Result run_computing(Process& self, Callback<Result()> work);
/// Calls `work` on a fiber, where `self.consume` lets other processes run once the time slice is spent. The
/// heap stays still meanwhile. If `self` is killed, the fiber unwinds by an exception: hold no lock across
/// `consume`, and swallow no unknown exception.
Result run_yielding(Process& self, Callback<Result()> work);

/// The native that `self` has called and is now running.
const Native& running_native(const Process& self);

/// Runs a native, turning a lack of memory into system_limit.
template <typename Work>
Result guard_memory(Work&& work) {
    try {
        return work();
    } catch (const std::bad_alloc&) {
        return raise(atom::system_limit);
    }
}

template <auto Function>
struct NativeAdapter;

template <typename Returned, typename... Parameters, Returned (*Function)(Process&, Parameters...)>
struct NativeAdapter<Function> {
    static constexpr uint32_t arity = sizeof...(Parameters);

    static Result call(Process& self, const Term* arguments) {
        return [&]<size_t... Index>(std::index_sequence<Index...>) {
            if (!(Parameter<Parameters>::accepts(arguments[Index]) && ...)) return badarg();
            return guard_memory([&]() -> Result {
                return Function(self, Parameter<Parameters>::convert(self, arguments[Index])...);
            });
        }(std::index_sequence_for<Parameters...>{});
    }

    template <Result (*Run)(Process&, Callback<Result()>)>
    static Result call_through(Process& self, const Term* arguments) {
        std::array<Term, arity + 1> kept{};
        for (size_t i = 0; i != arity; ++i) kept[i] = arguments[i];
        return Run(self, [&self, kept] { return call(self, kept.data()); });
    }
};

/// Lists natives by their typed signatures.
class NativeTable : public NativeList {
public:
    using NativeList::add;

    /// `Function` takes `Process&` and then its typed parameters, and returns Result or Term. The arity, and
    /// badarg for an argument of the wrong type, follow from that signature.
    template <auto Function>
    Entry& add(std::string_view module, std::string_view name) {
        return add(module, name, NativeAdapter<Function>::arity, &NativeAdapter<Function>::call);
    }
    /// A native that waits for the OS, and so always goes through run_blocking.
    template <auto Function>
    Entry& add_blocking(std::string_view module, std::string_view name) {
        return add(module, name, NativeAdapter<Function>::arity,
                   &NativeAdapter<Function>::template call_through<run_blocking>);
    }
    /// A native that is usually long, and so always goes through run_yielding.
    template <auto Function>
    Entry& add_yielding(std::string_view module, std::string_view name) {
        return add(module, name, NativeAdapter<Function>::arity,
                   &NativeAdapter<Function>::template call_through<run_yielding>);
    }
};

}  // namespace purlin::vm
