// Faults are injected beneath the store, in the World's disk. Erlang code works that through the natives of
// `disk`.

#include <catch2/catch.hpp>
#include <memory>
#include <mutex>
#include <string>

#include "tests/channel/store/faulty_disk.hpp"
#include "tests/vm/scripted_node.hpp"
#include "vm/world/linux/linux_world.hpp"

namespace purlin::testing {
namespace {

using namespace vm;

struct FaultyWorld final : LinuxWorld {
    Storage& storage() override { return disk; }
    FaultyDisk disk;
};

FaultyDisk& disk_of(Process& self) { return static_cast<FaultyWorld&>(self.runtime().world()).disk; }

Term control(Process& self, Atom command, size_t number) {
    FaultyDisk& disk = disk_of(self);
    const std::scoped_lock hold(disk.mutex);
    if (command == "die_after"_atom) disk.faults.fuse = number;
    if (command == "fill"_atom) disk.faults.is_full = true;
    if (command == "fail_syncs"_atom) disk.faults.syncs_fail = true;
    if (command == "mend"_atom) disk.faults = {};
    if (command == "lose_power"_atom) disk.lose_power(static_cast<unsigned>(number));
    if (command == "erase"_atom) disk.erase();
    return Term::small(disk.syncs);
}

Term get_files(Process& self) {
    FaultyDisk& disk = disk_of(self);
    const std::scoped_lock hold(disk.mutex);
    Heap& heap = self.heap();
    ListBuilder files(heap);
    for (const auto& [path, content] : disk.files)
        files.push_back(heap.make_tuple(heap.make_binary(path), heap.make_binary(content->now)));
    return files.finish();
}

Term put_file(Process& self, Binary path, Binary bytes) {
    FaultyDisk& disk = disk_of(self);
    const std::scoped_lock hold(disk.mutex);
    const std::string text(bytes.text());
    disk.files[std::string(path.text())] = std::make_shared<FaultyDisk::Content>(text, text);
    return atom::ok;
}

/// Kill ends the store as `kill -9` would: what it has written stays, and it writes no more. Read gives what
/// a new subscriber learns of each offset. Flipped gives that, or why the store does not open, with one bit
/// changed.
constexpr const char* helpers = R"(
    logger:set_primary_config(level, none),
    Open = fun() -> ok = purlin_channel:start_store("/data"), ok = purlin_channel:open(c, #{durable => true}) end,
    Stop = fun() -> purlin_channel:close(c), purlin_store:stop() end,
    Kill = fun() -> disk:control(die_after, 0), Stop(), disk:control(mend, 0) end,
    Payload = fun(N) -> binary:copy(<<"<", (integer_to_binary(N))/binary, ">">>, 1 + N * N * N rem 4000) end,
    Payloads = fun(Count) -> [Payload(N) || N <- lists:seq(0, Count - 1)] end,
    Append = fun(N) -> purlin_channel:append(c, Payload(N)) end,
    Fill = fun Fill(N, Most) -> case N < Most andalso Append(N) of {ok, N} -> Fill(N + 1, Most); End -> {N, End} end end,
    Read = fun() ->
        {ok, #{next := Next}} = purlin_channel:stored(c),
        ok = purlin_channel:subscribe(c, #{from => 0}),
        Take = fun Take(At) when At =:= Next -> [];
                   Take(At) ->
                       receive
                           {purlin_channel_record, c, At, Got} -> [Got | Take(At + 1)];
                           {purlin_channel_damaged, c, #{file := File, first := At, last := Last}} ->
                               lists:duplicate(Last - At + 1, {damaged, File}) ++ Take(Last + 1)
                       after 60000 -> error({nothing_at, At})
                       end
               end,
        All = Take(0),
        purlin_channel:unsubscribe(c),
        All
    end,
    Flipped = fun(Files, Path, At) ->
        disk:control(erase, 0),
        [disk:put_file(Name, Bytes) || {Name, Bytes} <- Files],
        {_, <<Before:At/binary, Byte, After/binary>>} = lists:keyfind(Path, 1, Files),
        disk:put_file(Path, <<Before/binary, (Byte bxor (1 bsl (At rem 8))), After/binary>>),
        case purlin_channel:start_store("/data") of ok -> try Read() after Stop() end; Refusal -> Refusal end
    end,
)";

int run(const std::string& script) {
    NativeTable natives;
    natives.add<control>("disk", "control");
    natives.add<get_files>("disk", "files");
    natives.add<put_file>("disk", "put_file");
    return start_node(std::make_unique<FaultyWorld>(), helpers + script, natives)->wait_for_halt().status;
}

TEST_CASE("whenever the power is cut, the store has all that it acknowledged") {
    CHECK(run(R"(
        Cut = fun(Step) ->
            disk:control(erase, 0),
            disk:control(die_after, Step),
            {Acknowledged, _} = try Open(), Fill(0, 100) catch error:{badmatch, {error, _}} -> {0, unopened} end,
            Kill(),
            disk:control(lose_power, Step),
            Open(),
            Found = Read(),
            {Step, true} = {Step, lists:member(length(Found) - Acknowledged, [0, 1]) andalso Found =:= Payloads(length(Found))},
            {Step, {ok, _}} = {Step, Append(0)},
            Stop(),
            Acknowledged
        end,
        Counts = [Cut(Step) || Step <- lists:seq(0, 150, 3) ++ lists:seq(151, 2200, 97)],
        {0, 100} = {hd(Counts), lists:last(Counts)})") == 0);
}

TEST_CASE("a full disk or a failed sync refuses the publish, and loses nothing earlier") {
    CHECK(run(R"(
        [begin
             disk:control(erase, 0),
             Open(),
             {10, false} = Fill(0, 10),
             disk:control(Fault, 0),
             {Stored, {error, {store, Why}}} = Fill(10, 1000),
             true = Why =:= <<"/data/channels.db-wal: ", Cause/binary>>,
             true = Read() =:= Payloads(Stored),
             Kill(),
             Open(),
             true = Read() =:= Payloads(Stored),
             disk:control(Fault, 0),
             {Later, {error, _}} = Fill(Stored, 1000),
             disk:control(mend, 0),
             {ok, Later} = Append(Later),
             Kill(),
             disk:control(lose_power, 0),
             Open(),
             true = Read() =:= Payloads(Later + 1),
             Stop()
         end || {Fault, Cause} <- [{fill, <<"No space left on device">>}, {fail_syncs, <<"Input/output error">>}]])") ==
          0);
}

TEST_CASE("a flipped bit is reported with its file and offsets, and is never delivered") {
    CHECK(run(R"(
        Open(),
        {12, false} = Fill(0, 12),
        Stop(),
        Files = disk:files(),
        Path = <<"/data/channels.db">>,
        {_, Bytes} = lists:keyfind(Path, 1, Files),
        {InPayload, _} = binary:match(Bytes, <<"<5><5>">>),
        true = Flipped(Files, Path, InPayload) =:= Payloads(5) ++ [{damaged, Path} | lists:nthtail(6, Payloads(12))],
        Ends = [Page + At || Page <- lists:seq(0, byte_size(Bytes) - 1, 16384), At <- [0, 4, 9, 16290, 16340, 16371, 16382]],
        [case Flipped(Files, Path, At) of
             {error, <<"/data/channels.db", _/binary>>} -> ok;
             Found -> {At, []} = {At, [Got || {Got, Sent} <- lists:zip(Found, Payloads(12)), Got =/= Sent, Got =/= {damaged, Path}]}
         end || At <- Ends])") == 0);
}

TEST_CASE("offsets that are lost with a damaged log are reported, and are not used again") {
    CHECK(run(R"(
        Open(),
        {12, false} = Fill(0, 12),
        Kill(),
        Files = disk:files(),
        Path = <<"/data/channels.db-wal">>,
        {InPayload, _} = binary:match(proplists:get_value(Path, Files), <<"<5><5>">>),
        true = Flipped(Files, Path, InPayload) =:= Payloads(5) ++ lists:duplicate(7, {damaged, Path}),
        true = Flipped(Files, Path, 17) =:= lists:duplicate(12, {damaged, Path}),
        Open(),
        {ok, 12} = Append(12),
        true = Read() =:= lists:duplicate(12, {damaged, Path}) ++ [Payload(12)],
        true = Stop() =:= ok andalso Flipped(Files, <<"/data/channels.marks">>, 6) =:= Payloads(12))") == 0);
}

TEST_CASE("publishes that wait together share a sync") {
    CHECK(run(R"(
        Open(),
        {ok, 0} = Append(0),
        Before = disk:control(count, 0),
        sys:suspend(purlin_store),
        Publishers = [spawn_monitor(fun() -> {ok, _} = Append(0) end) || _ <- lists:seq(1, 200)],
        AwaitAll = fun AwaitAll() ->
            lists:all(fun({Pid, _}) -> process_info(Pid, status) =:= {status, waiting} end, Publishers)
                orelse begin timer:sleep(1), AwaitAll() end
        end,
        AwaitAll(),
        sys:resume(purlin_store),
        [receive {'DOWN', Monitor, _, _, Why} -> normal = Why end || {_, Monitor} <- Publishers],
        true = lists:member(disk:control(count, 0) - Before, lists:seq(1, 10)))") == 0);
}

}  // namespace
}  // namespace purlin::testing
