%% The answers and error reasons of built-in functions at their edges.
-module(error_reasons).
-export([main/0]).

-import(check, [id/1, attempt/1]).

main() ->
    Long = binary:copy(<<"q">>, 256),
    check:run([{size_all, fun(Size) -> [attempt(fun() -> <<(id(<<1>>)):Size/binary>> end),
                                        attempt(fun() -> <<2, (id(<<1>>)):Size/bits>> end), cause(Size)] end, [all, 1]},
               {packet_of_bits, fun(Type, Bits) -> erlang:decode_packet(Type, Bits, []) end,
                [[1, <<1, 7, 1:2>>], [raw, <<7, 1:1>>], [2, <<1:3>>], [line, <<"a\nb", 1:4>>]]},
               {atom_text, fun(Bytes) -> [attempt(fun() -> erlang:F(Bytes, utf8) end)
                                          || F <- [binary_to_atom, binary_to_existing_atom]] end,
                [<<Long/binary, 255>>, <<255, Long/binary>>, <<Long:255/binary, 255>>, <<Long:254/binary, 255>>,
                 <<255, (binary:copy(Long, 4))/binary>>, Long]},
               {hibernate, fun(Count) -> hibernate(lists:seq(1, Count)) end, [255, 5000]},
               {missing_keys, fun missing_keys/1, [#{}, #{3 => 0}, #{a => 0}, maps:from_keys(lists:seq(10, 50), 0)]},
               {own_monitor, fun own_monitor/1, [[], [{alias, demonitor}], [{alias, explicit_unalias}]]},
               {own_name_monitor, fun() -> register(me, self()), demonitor(monitor(process, me), [info]) end},
               {padded_references, fun padded_references/0},
               {unary_plus, fun(X) ->
                                [<<(+X)/float>>, <<(erlang:'+'(X))/float>>, <<(apply(erlang, id('+'), [X]))/float>>]
                            end,
                [binary_to_term(<<131, 70, 128, 0:56>>), 0.0, -1.5]},
               {builtin, fun({M, F, A}) -> erlang:is_builtin(M, F, A) end,
                [{erl_ddll, try_load, 3}, {erl_ddll, load, 2}, {erts_debug, map_info, 1}, {erts_debug, size, 1},
                 {erlang, apply, 2}, {erlang, apply, 3}, {erlang, yield, 0}, {lists, reverse, 2},
                 {prim_file, open_nif, 2}, {erlang, max, 2}, {absent, f, 0}]},
               {run_queues, fun(Item) -> length(statistics(Item)) - erlang:system_info(schedulers) end,
                [run_queue_lengths, run_queue_lengths_all, active_tasks, active_tasks_all]},
               {report, fun({Item, Text}) -> binary:match(erlang:system_info(Item), Text) =/= nomatch end,
                [{info, <<"=memory\ntotal: ">>}, {procs, <<"=proc:<0.0.0>\n">>}, {procs, <<"Name: init\n">>},
                 {loaded, <<"\nerror_reasons">>}, {dist, <<"=no_distribution">>}]},
               {taints, fun() -> erlang:system_info(taints) end},
               {emu_args, fun() -> lists:member("-noshell", erlang:system_info(emu_args)) end},
               {microstates, fun microstates/0},
               {sensitive, fun() -> process_flag(sensitive, true), process_info(self(), backtrace) end},
               {dead_logger, fun dead_logger/0},
               {file_names, fun(F, Name) -> attempt(fun() -> prim_file:F(Name) end) end,
                check:pairs([read_link, set_cwd, is_translatable], [absent, [absent], ["ab", ["sent"]], {absent}, 1])},
               {own_directory, fun own_directory/0},
               {latin1_words, fun latin1_words/2,
                check:pairs(["\\w", "^\\w", "\\w+", "\\w*$", "(\\w)", "[\\w]", "\\w|-", "x?\\w", "\\W", "\\b",
                             "[[:alpha:]]"],
                            [[unicode], [unicode, ucp], []])}]).

cause(Size) ->
    try <<(id(<<1>>)):Size/binary>>
    catch error:badarg:Stack ->
        [{_, _, _, Location} | _] = Stack,
        maps:get(cause, proplists:get_value(error_info, Location))
    end.

hibernate(Arguments) ->
    Sleep = fun() -> self() ! wake, exit(attempt(fun() -> erlang:hibernate(?MODULE, absent, Arguments) end)) end,
    case check:await(spawn_monitor(Sleep)) of
        {Reason, _Stack} -> {after_waking, Reason};
        Raised -> Raised
    end.

missing_keys(Map) ->
    [attempt(Update) || Update <- [fun() -> Map#{3.0 := x, 3 := y} end, fun() -> Map#{b := x, a := y, 4 := z} end,
                                   fun() -> Map#{2.5 := x, 3 := y, 4 := z} end]].

own_monitor(Options) ->
    Monitor = monitor(process, self(), Options),
    Monitor ! through_alias,
    Seen = receive through_alias -> true after 0 -> false end,
    {Seen, process_info(self(), [monitors, monitored_by]), demonitor(Monitor, [info])}.

padded_references() ->
    Make = fun(Words) ->
               binary_to_term(<<131, 90, (length(Words)):16, 119, 13, "nonode@nohost", 0:32,
                                <<<<W:32>> || W <- Words>>/binary>>)
           end,
    [attempt(fun() -> Make([5]) =:= Make(Words) end) || Words <- [[5, 0], [5, 0, 0], [5, 0, 1]]].

microstates() ->
    Switch = fun(Action) -> erlang:system_flag(microstate_accounting, Action) end,
    Counters = fun() -> [Each || #{type := scheduler, counters := Each} <- statistics(microstate_accounting)] end,
    Total = fun() -> lists:sum([lists:sum(maps:values(Each)) || Each <- Counters()]) end,
    Before = {Total(), lists:sort(maps:keys(hd(Counters()))), Switch(true)},
    receive after 1 -> ok end,
    {Before, Switch(false), Total() > 0, Switch(reset), attempt(fun() -> Switch(maybe_so) end)}.

dead_logger() ->
    Logger = spawn_monitor(fun check:next/0),
    erlang:system_flag(system_logger, element(1, Logger)),
    element(1, Logger) ! stop,
    check:await(Logger),
    Before = erlang:system_info(system_logger),
    Self = self(),
    logger:set_primary_config(level, error),
    logger:add_primary_filter(watch, {fun(#{meta := #{pid := Pid}}, _) -> Self ! {logged, Pid}, stop end, []}),
    Crashed = spawn(erlang, error, [expected]),
    Logged = receive {logged, Crashed} -> true after 20000 -> false end,
    logger:set_primary_config(level, none),
    {Before, Logged, erlang:system_info(system_logger)}.

own_directory() ->
    ok = file:make_dir("inner"),
    ok = file:set_cwd("inner"),
    ok = file:write_file("file", ""),
    {ok, Here} = file:get_cwd(),
    Results = [file:del_dir(Name) || Name <- [Here, ".", "../inner", "..", "file"]],
    ok = file:set_cwd(".."),
    {Results, file:del_dir("inner")}.

latin1_words(Pattern, Options) ->
    length([C || C <- lists:seq(128, 255), {match, [{0, Size}]} <- [re:run([C], Pattern, [{capture, first} | Options])],
                 Size > 0 orelse Pattern =:= "\\b"]).
