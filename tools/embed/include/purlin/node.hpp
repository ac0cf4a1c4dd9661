#pragma once

#include <chrono>
#include <functional>

#include "purlin/term.hpp"

namespace purlin {

/// Erlang code raised an exception, or the process that was running it was killed. `what()` gives the
/// reason, the function and the stack.
class PURLIN_API ErlangError : public std::runtime_error {
public:
    /// Thrown from a function that Erlang called, it raises `reason` there.
    explicit ErlangError(Term reason, std::string kind = "error", Term stack = Term::list({}));

    const Term& reason() const { return reason_; }
    /// "error", "exit" or "throw".
    const std::string& kind() const { return kind_; }
    const Term& stack() const { return stack_; }

private:
    Term reason_;
    std::string kind_;
    Term stack_;
};

/// The node has halted, before or during the call.
class PURLIN_API NodeHalted : public std::runtime_error {
public:
    explicit NodeHalted(int status);
    int status() const { return status_; }

private:
    int status_;
};

struct ClusterOptions {
    struct Address {
        std::string host;
        uint16_t port = 0;
    };
    struct Tls {
        std::string certificate;
        std::string key;
        std::string authority;
    };

    /// NAME@HOST; empty for a unique one.
    std::string name{};
    /// Each NAME@HOST or NAME@HOST:PORT. The node goes on trying those that are absent.
    std::vector<std::string> join{};
    /// 0 picks a port, and registers it with epmd unless there is a resolver.
    uint16_t port = 0;
    /// Empty for $PURLIN_COOKIE, else ~/.erlang.cookie.
    std::string cookie{};
    /// Tells this life of the node from earlier ones; 0 picks one.
    uint32_t creation = 0;
    /// Says where a node listens, in place of epmd. It runs as a native does.
    std::function<std::optional<Address>(const std::string& node)> resolver{};
    /// Paths of PEM files, for mutual TLS.
    std::optional<Tls> tls{};
};

/// A report of OTP's logger.
struct NodeLogEvent {
    /// From "debug" to "emergency", as in syslog.
    std::string level;
    std::string text;
    std::chrono::system_clock::time_point time;
};

struct NodeOptions {
    /// Scheduler threads; by default one for each core. With 0 the host drives the node: see dispatch_next.
    std::optional<unsigned> schedulers{};
    std::vector<std::string> code_path{};
    /// Further flags for `init`, such as {"-kernel", "net_ticktime", "10"}.
    std::vector<std::string> arguments{};
    std::optional<ClusterOptions> cluster{};
    /// A folder, made if need be, in which the node keeps the durable channels whose home it is.
    std::string data{};
    /// Gets the reports that would go to stdout, one at a time. It runs as a native does.
    std::function<void(const NodeLogEvent&)> log{};
};

namespace internals {

/// What holds an argument while a function has it.
template <typename Parameter>
struct Holder : std::type_identity<Parameter> {};
template <>
struct Holder<std::string_view> : std::type_identity<std::string> {};
template <typename T>
struct Holder<std::span<const T>> : std::type_identity<std::vector<T>> {};
template <typename Parameter>
using Held = typename Holder<std::remove_cvref_t<Parameter>>::type;

}  // namespace internals

/// A C++ function as Erlang calls it.
struct HostFunction {
    static constexpr size_t any_arity = SIZE_MAX;

    size_t arity = 0;
    std::function<Term(std::span<const Term>)> call;

    /// Converts the arguments and the result of `callable`. A wrong argument is `badarg`; no result is `ok`.
    template <size_t MaxArity = 255, typename Callable>
    static HostFunction of(Callable callable) {
        if constexpr (!std::is_copy_constructible_v<Callable>) {
            static_assert(std::is_copy_constructible_v<Callable>,
                          "purlin: this function must be copyable; capture a std::shared_ptr");
            return {};
        } else if constexpr (requires { std::function(callable); }) {
            return typed<MaxArity>(std::move(callable),
                                   static_cast<decltype(std::function(callable))*>(nullptr));
        } else {
            static_assert(
                sizeof(Callable) == 0,
                "purlin: this function needs one signature; replace `auto` parameters with purlin::Term");
            return {};
        }
    }

private:
    template <size_t MaxArity, typename Callable, typename Result, typename... Parameters>
    static HostFunction typed(Callable callable, std::function<Result(Parameters...)>* /*signature*/) {
        using internals::Held;
        constexpr bool takes_terms =
            ((FromTerm<Held<Parameters>> && std::convertible_to<Held<Parameters>, Parameters>) && ...);
        constexpr bool gives_term = std::is_void_v<Result> || std::is_constructible_v<Term, Result>;
        static_assert(takes_terms,
                      "purlin: each parameter must be a value or a const reference, of a type that has a "
                      "purlin::Convert");
        static_assert(gives_term,
                      "purlin: the result cannot become a term; specialise purlin::Convert for it, or return "
                      "Term::box(value)");
        static_assert(sizeof...(Parameters) <= MaxArity,
                      "purlin: a fun takes at most four arguments; use a tuple, or Node::define");
        if constexpr (takes_terms && gives_term) {
            return {sizeof...(Parameters),
                    [callable = std::move(callable)](std::span<const Term> terms) mutable {
                        auto arguments =
                            convert<Held<Parameters>...>(terms, std::index_sequence_for<Parameters...>());
                        if constexpr (std::is_void_v<Result>) {
                            std::apply(callable, std::move(arguments));
                            return Term::atom("ok");
                        } else {
                            return Term(std::apply(callable, std::move(arguments)));
                        }
                    }};
        } else {
            return {};
        }
    }
    template <typename... Ts, size_t... Index>
    static std::tuple<Ts...> convert([[maybe_unused]] std::span<const Term> terms,
                                     std::index_sequence<Index...> /*indices*/) {
        try {
            return std::tuple<Ts...>{terms[Index].template as<Ts>()...};
        } catch (const TermError&) {
            throw ErlangError(Atom{"badarg"});
        }
    }
};

/// One Erlang node inside this OS process. There may be several. It installs no signal handler and never
/// ends the process. Its members are safe to call from any thread; what refers to it must not outlive it.
///
/// C++ code that Erlang calls runs on a scheduler thread, on a fiber with a stack of 1 MiB, perhaps for
/// several processes at once. It may call back into the node, which then frees the thread until the answer
/// comes, and may go on on another: hold no lock across such a call. If its process is killed meanwhile, the
/// call throws an exception of no public type, which must be let through.
class PURLIN_API Node {
public:
    /// Returns once OTP has booted. Throws std::runtime_error, naming the cause, if it cannot boot or join.
    explicit Node(const NodeOptions& options = {});
    /// Halts the node and frees all that it holds. Not for code that the node is running, but by std::exit.
    ~Node();
    Node(const Node&) = delete;
    Node& operator=(const Node&) = delete;

    // These give the module's name, and throw std::runtime_error with the compiler's or the loader's words.

    /// A .beam or .erl file.
    std::string load_file(const std::string& path);
    std::string load_beam(std::string_view bytes);
    std::string load_source(std::string_view source);

    /// Runs the function in a process of its own, or in the calling one if Erlang has called this code.
    /// Throws ErlangError or NodeHalted.
    Term apply(std::string_view module, std::string_view function, std::span<const Term> arguments);
    template <typename... Arguments>
    Term call(std::string_view module, std::string_view function, const Arguments&... arguments) {
        return apply(module, function, std::initializer_list<Term>{internals::term_of(arguments)...});
    }
    /// Gives the pid of the new process.
    template <typename... Arguments>
    Term spawn(std::string_view module, std::string_view function, const Arguments&... arguments) {
        return call("erlang", "spawn", Term::atom(module), Term::atom(function),
                    Term::list({internals::term_of(arguments)...}));
    }
    /// To a pid, a registered name or {Name, Node}. It waits only for a busy connection to another node.
    void send(const Term& to, const Term& message);
    template <internals::NoTerm Message>
    void send(const Term& to, const Message& message) {
        send(to, internals::term_of(message));
    }
    /// The value of expressions such as "X = 6, X * 7.".
    Term eval(std::string_view expressions);

    /// Makes `callable` the Erlang function `module:name`. The module holds only such functions.
    template <typename Callable>
    void define(std::string_view module, std::string_view name, Callable callable) {
        call("purlin_host", "define", Term::atom(module), Term::atom(name), wrap<255>(std::move(callable)));
    }
    /// An Erlang fun of at most four arguments that calls `callable`.
    template <typename Callable>
    Term make_fun(Callable callable) {
        return call("purlin_host", "make_fun", wrap<4>(std::move(callable)));
    }

    /// `nonode@nohost` unless it is clustered.
    std::string name() const;
    /// NAME@HOST:PORT of a clustered node, for another's `join`.
    std::string address();

    /// What `erlang:halt/1` was given, once the node has halted.
    std::optional<int> exit_status() const;
    /// Stops OTP's applications in order, as `init:stop/0` does, and waits for that.
    int shutdown();

    // A node without scheduler threads runs only inside these three and inside calls that wait for it.

    /// Does what is ready, for at most about a millisecond. True if more is ready.
    bool dispatch_next();
    /// False if `timeout` passed, or the node halted, before `done` gave true. On a node with threads it only
    /// waits.
    bool run_until(const std::function<bool()>& done, std::optional<std::chrono::milliseconds> timeout = {});
    /// Until the node halts; gives the status.
    int run_forever();
    /// Readable when dispatch_next has something to do. Only poll it.
    int descriptor() const;

private:
    friend struct NodeAccess;
    struct State;

    template <size_t MaxArity, typename Callable>
    static Term wrap(Callable callable) {
        HostFunction function = HostFunction::of<MaxArity>(std::move(callable));
        return Term::tuple({function.arity, Term::box(std::move(function))});
    }

    std::unique_ptr<State> state_;
};

/// An Erlang process that C++ code works: it has a pid and a mailbox, and ends with this object.
class PURLIN_API Process {
public:
    explicit Process(Node& node);
    ~Process();
    Process(const Process&) = delete;
    Process& operator=(const Process&) = delete;

    const Term& pid() const { return pid_; }
    /// As Node::call, but in this process, after its earlier calls.
    template <typename... Arguments>
    Term call(std::string_view module, std::string_view function, const Arguments&... arguments) {
        return node_.call("purlin_host", "call_in", pid_, Term::atom(module), Term::atom(function),
                          Term::list({internals::term_of(arguments)...}));
    }
    /// The oldest message; nothing if none comes in time.
    std::optional<Term> receive(std::optional<std::chrono::milliseconds> timeout = {});

private:
    Node& node_;
    Term pid_;
};

}  // namespace purlin
