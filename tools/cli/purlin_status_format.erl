%% Writes what purlin_status has collected, for people or for programs.
-module(purlin_status_format).

-export([tables/1, jobs/1, json/1]).

-spec tables(#{atom() => [map()]}) -> unicode:chardata().
tables(Status) ->
    lists:join($\n, [table(Columns, Rows)
                     || {Section, Columns} <- sections(), [_ | _] = Rows <- [map_get(Section, Status)]]).

%% For `purlin jobs`.
-spec jobs([map()]) -> unicode:chardata().
jobs(Rows) ->
    Took = fun(#{started := Started, ended := Ended}) ->
        duration(max(0, round(case Ended of null -> os:system_time(second); _ -> Ended end - Started)))
    end,
    table([{"ID", id}, {"NAME", name}, {"STATE", state}, {"STATUS", status}, {"RANKS", ranks},
           {"AGO", fun(#{started := Started}) -> age(round(Started * 1000)) end}, {"TOOK", Took}, {"HOME", home},
           {"REASON", reason}], Rows).

%% A column is a heading, and a key or a function of the row.
sections() ->
    Shown = fun(Key, Show) -> fun(#{Key := Value}) -> Show(Value); (_) -> <<"-">> end end,
    [{nodes, [{"NODE", node}, {"STATE", state}, {"VM", vm}, {"ROLE", role}, {"UPTIME", Shown(uptime_s, fun duration/1)},
              {"PROCESSES", processes}, {"RUN QUEUE", run_queue}, {"MEMORY", Shown(memory_bytes, fun bytes/1)},
              {"SEND QUEUE", Shown(send_queue_bytes, fun bytes/1)}, {"JIT", Shown(jit, fun jit/1)}]},
     {channels, [{"CHANNEL", name}, {"NODE", node}, {"SUBSCRIBERS", subscribers}, {"QUEUE", queue},
                 {"PENDING", pending}, {"RESTARTS", restarts}]},
     {jobs, [{"JOB", name}, {"NODE", node}, {"RANKS", ranks}, {"RUNNING", running}, {"RESTARTS", restarts}]},
     {processes, [{"BUSIEST", name}, {"NODE", node}, {"PID", pid}, {"REDUCTIONS/S", reductions_per_s},
                  {"QUEUE", queue}]},
     {failures, [{"FAILURE", path}, {"NODE", node}, {"AGO", Shown(time, fun age/1)},
                 {"RESTARTS", restarts}, {"REASON", reason}]}].

table(Columns, Rows) ->
    Lines = [[Heading || {Heading, _} <- Columns] | [[cell(Source, Row) || {_, Source} <- Columns] || Row <- Rows]],
    Widths = lists:foldl(fun(Line, Widest) ->
                                 lists:zipwith(fun(Cell, Width) -> max(string:length(Cell), Width) end,
                                                              Line, Widest) end,
                         [0 || _ <- Columns], Lines),
    [[string:trim(lists:zipwith(fun(Cell, Width) -> string:pad(Cell, Width + 2) end, Line, Widths), trailing), $\n]
     || Line <- Lines].

cell(Show, Row) when is_function(Show) -> Show(Row);
cell(Key, Row) ->
    case maps:get(Key, Row, <<"-">>) of
        null -> "-";
        Number when is_integer(Number) -> integer_to_list(Number);
        Text -> [harmless(Character) || <<Character/utf8>> <= Text]
    end.

%% A name must not be able to steer the terminal.
harmless(Control) when Control < $\s; Control >= 16#7F, Control < 16#A0 -> $?;
harmless(Character) -> Character.

duration(Seconds) when Seconds < 120 -> [integer_to_list(Seconds), $s];
duration(Seconds) when Seconds < 2 * 3600 -> [integer_to_list(Seconds div 60), $m];
duration(Seconds) when Seconds < 48 * 3600 -> [integer_to_list(Seconds div 3600), $h];
duration(Seconds) -> [integer_to_list(Seconds div (24 * 3600)), $d].

age(Time) -> duration(max(0, erlang:system_time(millisecond) - Time) div 1000).

bytes(Count) when Count < 10 bsl 10 -> [integer_to_list(Count), " B"];
bytes(Count) when Count < 10 bsl 20 -> [integer_to_list(Count bsr 10), " KiB"];
bytes(Count) -> [integer_to_list(Count bsr 20), " MiB"].

jit(#{mode := <<"off">>}) -> "off";
jit(#{compiled := Compiled, from_cache := Cached, declined := Declined}) ->
    io_lib:format("~b compiled, ~b cached, ~b declined", [Compiled, Cached, Declined]).

-spec json(map() | list() | number() | binary() | boolean() | null) -> unicode:chardata().
json(Map) when is_map(Map) ->
    [${, lists:join($,, [[json(atom_to_binary(Key)), $:, json(Value)]
                         || {Key, Value} <- lists:sort(maps:to_list(Map))]), $}];
json(List) when is_list(List) -> [$[, lists:join($,, [json(Value) || Value <- List]), $]];
json(Number) when is_integer(Number) -> integer_to_list(Number);
json(Seconds) when is_float(Seconds) -> float_to_list(Seconds, [{decimals, 6}]);
json(Word) when is_boolean(Word); Word =:= null -> atom_to_list(Word);
json(Name) when is_atom(Name) -> json(atom_to_binary(Name));
json(Text) -> [$", [escape(Character) || <<Character/utf8>> <= Text], $"].

escape(Character) when Character =:= $"; Character =:= $\\ -> [$\\, Character];
escape(Control) when Control < $\s -> io_lib:format("\\u~4.16.0b", [Control]);
escape(Character) -> Character.
