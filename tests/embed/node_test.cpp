// otp: 25 26 27 28 29
#include <poll.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <thread>

#include "tests/embed/embedding.hpp"

using namespace purlin;
using namespace purlin::testing;
using namespace std::chrono_literals;
using Catch::Contains;

namespace {

size_t count_entries(const char* folder) {
    return static_cast<size_t>(std::distance(std::filesystem::directory_iterator(folder), {}));
}

template <typename Error>
Error thrown_by(const std::function<void()>& action) {
    try {
        action();
    } catch (const Error& error) {
        return error;
    }
    throw std::logic_error("nothing was thrown");
}

}  // namespace

TEST_CASE("terms convert to and from C++ types") {
    using Table = std::map<std::string, std::vector<std::tuple<int, double, bool, std::optional<Atom>>>>;
    const Table table{{"é", {{-1, 0.5, true, Atom{"x"}}, {2, 1e300, false, std::nullopt}}}, {"empty", {}}};
    CHECK(shared_node().call("erlang", "hd", std::vector{table}).as<Table>() == table);
    CHECK(Term(UINT64_MAX) == shared_node().eval("(1 bsl 64) - 1"));
    CHECK(Term::characters("λ").as<std::vector<int>>() == std::vector{955});
    CHECK(Term::characters("λ").as<std::string>() == "λ");
}

TEST_CASE("a term of the wrong type or range is refused by name") {
    CHECK_THROWS_WITH(Term(300).as<uint8_t>(), "300 is not an integer in range");
    CHECK_THROWS_WITH(Term(-1).as<size_t>(), "-1 is not an unsigned 64-bit integer");
    CHECK_THROWS_WITH(Term::atom("a").as<std::vector<int>>(), "a is not a list");
    CHECK_THROWS_AS((Term::tuple({1}).as<std::tuple<int, int>>()), TermError);
    CHECK_THROWS_AS(Term(1.0 / 0.0), TermError);
    CHECK_THROWS_AS(Term::atom(std::string(256, 'a')), TermError);
}

TEST_CASE("a node loads modules from source, from bytes and from files") {
    Node& node = shared_node();
    CHECK(node.load_source("-module(loaded). -export([f/0]). -define(V, \"é\"). f() -> {?MODULE, ?V}.") ==
          "loaded");
    CHECK(node.call("loaded", "f")[1].text() == "é");

    const auto path = std::filesystem::temp_directory_path() / ("from_file" + std::to_string(getpid()));
    std::filesystem::create_directory(path);
    std::ofstream(path / "filed.erl") << "-module(filed). -export([f/0]). f() -> 7.";
    CHECK(node.load_file(path / "filed.erl") == "filed");
    const Term beam =
        node.call("compile", "file", Term::characters((path / "filed.erl").string()), Atom{"binary"})[2];
    std::filesystem::remove_all(path);
    CHECK(node.load_beam(beam.text()) == "filed");
    CHECK(node.call("filed", "f") == 7);

    CHECK_THROWS_WITH(node.load_source("-module(bad).\nf() -> X."),
                      Contains("line 2: variable 'X' is unbound"));
    CHECK_THROWS_WITH(node.load_file("/no/such.beam"), "/no/such.beam: no such file or directory");
    CHECK_THROWS_AS(node.load_beam(beam.text().substr(0, 50)), std::runtime_error);
}

TEST_CASE("an Erlang exception or a kill reaches the caller") {
    const auto error = thrown_by<ErlangError>([] { shared_node().call("lists", "nth", 0, Term::list({})); });
    CHECK(error.kind() == "error");
    CHECK(error.reason().is_atom("function_clause"));
    CHECK(error.stack().elements().at(0)[1].is_atom("nth"));
    CHECK(thrown_by<ErlangError>([] { shared_node().eval("exit(self(), kill), timer:sleep(infinity)"); })
              .reason()
              .is_atom("killed"));
}

TEST_CASE("lambdas are natives, with checked arguments and exceptions that cross") {
    Node& node = shared_node();
    node.define("host", "join",
                [](const std::string& text, int times) { return text + std::to_string(times); });
    node.define("host", "fail", [] { throw std::out_of_range("too far"); });
    node.define("host", "raise", [](const Term& reason) { throw ErlangError(reason, "throw"); });
    CHECK(node.eval("host:join(\"n\", 4)") == "n4");
    CHECK(node.eval("{'EXIT', {Why, _}} = (catch host:join(a, b)), Why").is_atom("badarg"));
    CHECK(node.eval("{'EXIT', {Why, _}} = (catch host:fail()), Why") ==
          Term::tuple({Atom{"cpp_exception"}, "too far"}));
    CHECK(node.eval("catch host:raise(ball)").is_atom("ball"));
    CHECK_THROWS_WITH(node.define("lists", "sum", [] {}), Contains("module_exists"));
}

TEST_CASE("a native that calls back into Erlang does not hold its thread") {
    Node node({.schedulers = 1});
    node.define("host", "down", [&](int depth) {
        return depth == 0 ? 0 : node.call("host", "down", depth - 1).as<int>() + 1;
    });
    node.define("host", "echo", [&] {
        try {
            throw std::runtime_error(node.call("erlang", "self").to_string());
        } catch (const std::exception&) {
            node.call("timer", "sleep", 5);
            throw;
        }
    });
    CHECK(node.call("host", "down", 50) == 50);
    CHECK(node.eval(R"(
        Runs = [spawn_monitor(fun() -> host:echo() end) || ok <- [logger:set_primary_config(level, none)], _ <- lists:seq(1, 20)],
        [wrong || {Pid, Monitor} <- Runs, {{_, Text}, _} <- [receive {'DOWN', Monitor, _, _, Why} -> Why end],
                  binary_to_list(Text) =/= pid_to_list(Pid)])") == Term::list({}));
}

TEST_CASE("killing a process unwinds the C++ code that it was in") {
    Node& node = shared_node();
    Process inbox(node);
    const auto token = std::make_shared<int>();
    const Term waiter = node.spawn("erlang", "apply", node.make_fun([&, weak = std::weak_ptr(token)] {
        const auto held = weak.lock();
        const Process nested(node);
        node.send(inbox.pid(), nested.pid());
        node.call("timer", "sleep", Atom{"infinity"});
    }),
                                   Term::list({}));
    REQUIRE(inbox.receive(patience));
    CHECK(token.use_count() == 2);
    node.call("erlang", "exit", waiter, Atom{"kill"});
    CHECK(node.run_until([&] { return token.use_count() == 1; }, patience));
}

TEST_CASE("many threads may call one node at once") {
    std::atomic<int> sum = 0;
    {
        std::vector<std::jthread> threads;
        threads.reserve(4);
        for (int thread = 0; thread < 4; ++thread) {
            threads.emplace_back([&] {
                for (int i = 1; i <= 200; ++i) sum += shared_node().call("erlang", "abs", -i).as<int>();
            });
        }
    }
    CHECK(sum == 4 * 200 * 201 / 2);
}

TEST_CASE("halt reaches the host as a status, and leaves other nodes running") {
    Node node({.schedulers = GENERATE(0U, 1U)});
    CHECK(!node.exit_status());
    CHECK(thrown_by<NodeHalted>([&] { node.call("erlang", "halt", 3); }).status() == 3);
    CHECK(node.run_forever() == 3);
    CHECK_THROWS_AS(node.call("erlang", "self"), NodeHalted);
    CHECK(shared_node().call("erlang", "abs", -1) == 1);
}

TEST_CASE("a node leaves the host's signal handlers, threads and descriptors as it found them") {
    const auto handlers = [] {
        std::vector<void (*)(int)> all;
        for (int number = 1; number < SIGRTMIN - 2; ++number) {
            struct sigaction action{};
            sigaction(number, nullptr, &action);
            all.push_back(action.sa_handler);
        }
        return all;
    };
    std::ignore = std::signal(SIGPIPE, SIG_DFL);
    const auto handlers_before = handlers();
    const auto use_a_node = [&] {
        Node node({.cluster = ClusterOptions{.cookie = "secret",
                                             .resolver = [](const std::string&) { return std::nullopt; }}});
        CHECK(node.eval(R"(ets:new(t, []), {ok, _} = gen_tcp:listen(0, [{ip, loopback}]), os:cmd("echo hi"))")
                  .text() == "hi\n");
        CHECK(
            node.eval(
                    R"(process_flag(trap_exit, true), P = open_port({spawn, "sh -c 'exec <&-; echo; sleep 9'"}, []),
                           receive {P, {data, _}} -> port_command(P, "x") end,
                           receive {'EXIT', P, Why} -> Why end)")
                .is_atom("epipe"));
        CHECK(handlers() == handlers_before);
    };
    use_a_node();  // a sanitizer may start a thread of its own
    const auto leaves_nothing = [&] {
        const size_t threads = count_entries("/proc/self/task");
        const size_t descriptors = count_entries("/proc/self/fd");
        use_a_node();
        // A thread that has been joined may still be listed for a moment.
        for (int tries = 0; tries < 1000 && count_entries("/proc/self/task") > threads; ++tries)
            std::this_thread::sleep_for(1ms);
        return count_entries("/proc/self/task") <= threads && count_entries("/proc/self/fd") <= descriptors;
    };
    // The shared nodes of other cases may start a thread meanwhile, but a leak shows every time.
    CHECK((leaves_nothing() || leaves_nothing() || leaves_nothing() || leaves_nothing()));
}

TEST_CASE("two nodes in one process connect through the host's resolver, with its names and creations") {
    const auto no_epmd = [](const std::string&) { return std::nullopt; };
    Node first({.cluster = ClusterOptions{
                    .name = "first@127.0.0.1", .cookie = "secret", .creation = 1234, .resolver = no_epmd}});
    const std::string address = first.address();
    const auto port = static_cast<uint16_t>(std::stoi(address.substr(address.find(':') + 1)));
    const auto resolver = [&](const std::string& name) {
        return name == first.name() ? std::optional(ClusterOptions::Address{"127.0.0.1", port})
                                    : std::nullopt;
    };
    Node second(
        {.cluster = ClusterOptions{.join = {first.name()}, .cookie = "secret", .resolver = resolver}});
    CHECK(second.eval("erpc:call('first@127.0.0.1', erlang, system_info, [creation])") == 1234);
    CHECK_THROWS_WITH(
        Node({.cluster = ClusterOptions{.join = {address}, .cookie = "other", .resolver = no_epmd}}),
        Contains("different cookies"));
    CHECK(second.shutdown() == 0);
}

TEST_CASE("a host with its own loop drives a node by polling one descriptor") {
    Node node({.schedulers = 0});
    const auto host_thread = std::this_thread::get_id();
    std::optional<std::thread::id> ran_on;
    node.call("timer", "apply_after", 20, Atom{"erlang"}, Atom{"apply"},
              Term::list({node.make_fun([&] { ran_on = std::this_thread::get_id(); }), Term::list({})}));
    while (!ran_on) {
        pollfd work{node.descriptor(), POLLIN, 0};
        REQUIRE(poll(&work, 1, static_cast<int>(patience.count())) == 1);
        node.dispatch_next();
    }
    CHECK(ran_on == host_thread);
    CHECK(!node.run_until([] { return false; }, 5ms));
}
